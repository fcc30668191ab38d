import type { IncomingMessage } from "node:http";
import { type DitcacheClient, DitcacheError, LoginRefusedError, status } from "ditcache/client";
import { errorPage, type Reply, redirect, signedInPage, signInPage } from "./pages.js";
import { Sessions } from "./sessions.js";

const MAX_FORM_BYTES = 16 * 1024;
/** Browsers accept a Secure cookie from localhost, and otherwise only over HTTPS. */
const COOKIE_ATTRIBUTES = "Path=/; HttpOnly; Secure; SameSite=Lax";

/** A login, and one page that only the members of one group may see. */
export class Wiki {
  private readonly sessions = new Sessions();

  constructor(
    private readonly client: DitcacheClient,
    private readonly groupDn: string,
  ) {}

  async answer(request: IncomingMessage): Promise<Reply> {
    const sessionId = /(?:^|; *)session=([\w-]+)/.exec(request.headers.cookie ?? "")?.[1] ?? "";
    // Another site must not be able to sign a visitor in or out.
    if (request.method === "POST" && (request.headers["sec-fetch-site"] ?? "same-origin") !== "same-origin")
      return errorPage(403, "This form came from another site.");
    switch (`${request.method} ${request.url?.split("?")[0]}`) {
      case "GET /":
        return this.showPage(sessionId);
      case "GET /login":
        return signInPage(200, "Please sign in.");
      case "POST /login":
        return this.signIn(request, sessionId);
      case "POST /logout":
        this.sessions.close(sessionId);
        return redirect("/login", `session=; Max-Age=0; ${COOKIE_ATTRIBUTES}`);
      default:
        return errorPage(404, "There is no such page.");
    }
  }

  /** The permission is checked on every request, so access ends when the user leaves the group or is disabled. */
  private async showPage(sessionId: string): Promise<Reply> {
    const dn = this.sessions.dnOf(sessionId);
    if (dn === undefined) return redirect("/login");
    const user = await this.client.getUser({ dn }, { attributes: ["cn"], amongGroups: [this.groupDn] });
    if (!user?.isMember) return signedInPage(403, "You are not in the group that may see this page.");
    // A stale answer could hide a removal. An application that values uptime more can accept it.
    if (user.stale) return errorPage(503, "Your access cannot be confirmed just now.");
    return signedInPage(200, `Welcome, ${user.entry.attributes[0]?.values[0] ?? dn}.`);
  }

  private async signIn(request: IncomingMessage, oldSessionId: string): Promise<Reply> {
    if (!(Number(request.headers["content-length"]) <= MAX_FORM_BYTES))
      return errorPage(413, "The form is too large, or does not state its length.");
    const form = new URLSearchParams(Buffer.concat(await request.toArray()).toString());
    const [name, password] = [form.get("name") ?? "", form.get("password") ?? ""];
    try {
      const { entry } = await this.client.authenticate(name, password, { attributes: ["1.1"] });
      this.sessions.close(oldSessionId);
      return redirect("/", `session=${this.sessions.open(entry.dn)}; ${COOKIE_ATTRIBUTES}`);
    } catch (error) {
      const isMalformed = error instanceof DitcacheError && error.code === status.INVALID_ARGUMENT;
      if (!(error instanceof LoginRefusedError || isMalformed)) throw error;
      // The reason can show that an account exists, so only the log gets it.
      console.error(`refused a login: ${error instanceof LoginRefusedError ? error.reason : "malformed"}`);
      return signInPage(403, "The name or the password is wrong.");
    }
  }
}
