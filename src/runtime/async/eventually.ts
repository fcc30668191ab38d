/** An answer that is usually ready at once. Only work that really waits pays for a promise. */
export type Eventually<T> = T | Promise<T>;

export function andThen<T, U>(answer: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> {
  return answer instanceof Promise ? answer.then(next) : next(answer);
}

/** Waits for each item. It never throws: an error comes as a rejection, so no promise is left unheeded. */
export function allOf<Item>(items: readonly Item[], waitOf: (item: Item) => Eventually<void>): Eventually<void> {
  let waits: Promise<void>[] | undefined;
  for (const item of items) {
    const wait = attempt(waitOf, item);
    if (wait instanceof Promise) waits = [...(waits ?? []), wait];
  }
  return waits && Promise.all(waits).then(() => {});
}

function attempt<Item>(waitOf: (item: Item) => Eventually<void>, item: Item): Eventually<void> {
  try {
    return waitOf(item);
  } catch (error) {
    return Promise.reject(error);
  }
}
