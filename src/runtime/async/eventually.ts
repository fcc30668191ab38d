/** A value or a promise of one, so that a result that is ready at once does not pay for a promise. */
export type Eventually<T> = T | Promise<T>;

export function andThen<T, U>(answer: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> {
  return answer instanceof Promise ? answer.then(next) : next(answer);
}

/**
 * Waits for `waitOf` on every item. A synchronous error becomes a rejection, so that the promises of the other items
 * are still handled.
 */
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
