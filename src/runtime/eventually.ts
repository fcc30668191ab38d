/** An answer that is usually ready at once. Only work that really waits pays for a promise. */
export type Eventually<T> = T | Promise<T>;

export function andThen<T, U>(answer: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> {
  return answer instanceof Promise ? answer.then(next) : next(answer);
}

export function allOf(waits: readonly Eventually<void>[]): Eventually<void> {
  return waits.some((wait) => wait instanceof Promise) ? Promise.all(waits).then(() => {}) : undefined;
}
