import fc from "fast-check";

/** A DN as the models see it: its RDN values from the root down. There are few, so that operations collide. */
export type Path = string[];

export const paths = fc.array(fc.constantFrom("a", "b", "c"), { maxLength: 3 });
export const anyDn = fc.tuple(paths, fc.boolean()).map(([path, shouts]) => ({ path, text: spell(path, shouts) }));
export type TestDn = { path: Path; text: string };

export function spell(path: Path, shouts = false) {
  return path
    .map((value) => (shouts ? `OU=${value.toUpperCase()}` : `ou=${value}`))
    .reverse()
    .join(shouts ? ", " : ",");
}

export const idOf = (path: Path) => path.join("");
export const isAtOrBelow = (id: string, base: string) => id.startsWith(base);
