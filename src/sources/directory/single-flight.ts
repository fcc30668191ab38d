import { type ScopedQuery, ScopedResultCache } from "./scoped-result-cache.js";

const MAX_BYTES = 8 * 2 ** 20;

/** Lets concurrent callers share one request. After a change to its entry, new callers send a new one. */
export class SingleFlight<Answer> extends ScopedResultCache<Promise<Answer>> {
  constructor() {
    super(MAX_BYTES);
  }

  /** `keep` gets the answer only if the entry did not change meanwhile. */
  share(query: ScopedQuery, ask: () => Promise<Answer>, keep: (answer: Answer) => void): Promise<Answer> {
    const joined = this.get(query);
    if (joined !== undefined) return joined;
    const isCurrent = (): boolean => this.get(query) === flight;
    const flight: Promise<Answer> = ask()
      .then((answer) => {
        if (isCurrent()) keep(answer);
        return answer;
      })
      .finally(() => isCurrent() && this.delete(query));
    this.set(query, flight);
    return flight;
  }
}
