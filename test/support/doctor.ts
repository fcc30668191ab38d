import { runToEnd, tempFile } from "./sidecar.js";

/** `of` gives the findings of one check, each as "outcome: summary; advice". */
export async function runDoctor(config: object, ...args: string[]) {
  const { code, stdout, stderr } = await runToEnd([
    "doctor",
    "--json",
    "--config",
    tempFile("c.yaml", JSON.stringify(config)),
    ...args,
  ]);
  if (stdout === "") throw new Error(`doctor exited with ${code}: ${stderr}`);
  const { ok, checks } = JSON.parse(stdout);
  const textOf = ({ outcome, summary, advice }) => `${outcome}: ${summary}${advice ? `; ${advice}` : ""}`;
  return {
    ...{ code, ok, checks, stdout },
    of: (name: string) =>
      checks
        .filter(({ check }) => check === name)
        .map(textOf)
        .join("\n"),
    namesOf: (wanted: string) => checks.filter(({ outcome }) => outcome === wanted).map(({ check }) => check),
  };
}
