import { randomBytes } from "node:crypto";

const LIFETIME_MS = 8 * 60 * 60 * 1000;
const MAX_SESSIONS = 100_000;

/** Remembers who has signed in. It keeps no groups, because those can change during a session. */
export class Sessions {
  private readonly byId = new Map<string, { readonly dn: string; readonly endsAt: number }>();

  /** Returns the new session's ID, which cannot be guessed. */
  open(dn: string): string {
    // A map keeps the order of insertion, so the oldest sessions come first.
    for (const [id, { endsAt }] of this.byId) {
      if (endsAt > Date.now() && this.byId.size < MAX_SESSIONS) break;
      this.byId.delete(id);
    }
    const id = randomBytes(32).toString("base64url");
    this.byId.set(id, { dn, endsAt: Date.now() + LIFETIME_MS });
    return id;
  }

  dnOf(id: string): string | undefined {
    const session = this.byId.get(id);
    return session !== undefined && session.endsAt > Date.now() ? session.dn : undefined;
  }

  close(id: string): void {
    this.byId.delete(id);
  }
}
