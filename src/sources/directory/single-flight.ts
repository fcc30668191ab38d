import { type ScopedQuery, ScopedResultCache } from "./scoped-result-cache.js";

const MAX_BYTES = 8 * 2 ** 20;

/** Lets concurrent askers of a question share one request, but nobody join one that a change has overtaken. */
export class SingleFlight<Answer> extends ScopedResultCache<Promise<Answer>> {
  constructor() {
    super(MAX_BYTES);
  }

  /** `keep` gets the answer only if no change came within the question's scope meanwhile. */
  share(question: ScopedQuery, ask: () => Promise<Answer>, keep: (answer: Answer) => void): Promise<Answer> {
    const joined = this.get(question);
    if (joined !== undefined) return joined;
    const isCurrent = (): boolean => this.get(question) === flight;
    const flight: Promise<Answer> = ask()
      .then((answer) => {
        if (isCurrent()) keep(answer);
        return answer;
      })
      .finally(() => isCurrent() && this.delete(question));
    this.set(question, flight);
    return flight;
  }
}
