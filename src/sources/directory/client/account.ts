import { bind, externalBind, WHO_AM_I } from "../../../ldap/protocol/requests.js";
import { BIND_DONE, readExtendedResult, readResult } from "../../../ldap/protocol/responses.js";
import { describeResult, INVALID_CREDENTIALS, type Result, SUCCESS } from "../../../ldap/protocol/results.js";
import { socketPathOf } from "../../../ldap/protocol/server-url.js";
import { BackOff } from "../../../runtime/async/back-off.js";
import { readSecret } from "../../../runtime/files/secret-file.js";
import { type BindMethod, bindAdvice, EXTERNAL_ADVICE } from "./advice.js";
import type { Connection } from "./connection.js";
import type { Deadline } from "./deadline.js";
import { ConnectFailure, ldapCauseOf } from "./failures.js";

export interface AccountSettings {
  urls: readonly string[];
  bindDn: string | undefined;
  bindPasswordFile: string | undefined;
  certFile: string | undefined;
  certSubject: string | undefined;
}

/** A password that a server turned down. Trying it too often would lock the account. */
interface Rejection {
  readonly password: Buffer;
  readonly failure: ConnectFailure;
  readonly backOff: BackOff;
  readonly until: number;
}

/** What tells a server who we are, apart from the bind DN. Empty if nothing does. */
export function externalIdentityOf({ urls, bindDn, certSubject }: AccountSettings): string[] {
  const isPeer = bindDn === undefined && urls.some((url) => socketPathOf(url) !== undefined);
  return [
    ...(certSubject === undefined ? [] : [`certificate ${certSubject}`]),
    ...(isPeer ? [`uid ${process.geteuid?.()} gid ${process.getegid?.()}`] : []),
  ];
}

/** Binds connections: with a password, by SASL EXTERNAL, or anonymously. */
export class Account {
  /** By URL. */
  private readonly rejections = new Map<string, Rejection>();

  constructor(private readonly settings: AccountSettings) {}

  /** Empty without a bind DN. Throws if there is none that is worth trying on this server now. */
  passwordFor(url: string): Buffer {
    const { bindDn, bindPasswordFile } = this.settings;
    let password: Buffer;
    try {
      // An empty file is an error: a server may take a bind without a password for an anonymous one, and hide entries.
      password = Buffer.from(bindDn ? readSecret(bindPasswordFile ?? "") : "");
    } catch (error) {
      const advice = "put the password in upstream.bind_password_file, and let the sidecar's user read that file";
      throw new ConnectFailure("bind", ldapCauseOf(error), advice);
    }
    const rejection = this.rejectionOf(url, password);
    if (rejection !== undefined && performance.now() < rejection.until) throw rejection.failure;
    return password;
  }

  /** Returns the DN that the connection is then bound as, if that is known. */
  async bind(connection: Connection, url: string, password: Buffer, deadline: Deadline): Promise<string | undefined> {
    const { bindDn } = this.settings;
    const method = this.methodFor(url);
    // Even an anonymous reader binds, which shows that the server answers.
    const request = method === "external" ? externalBind() : bind(bindDn ?? "", password);
    const result = await deadline.race(connection.ask(request, (response) => readResult(response, BIND_DONE)));
    if (result.code !== SUCCESS) throw this.refused(url, password, result);
    this.rejections.delete(url);
    return method === "external" ? whoAmI(connection, deadline) : bindDn;
  }

  private methodFor(url: string): BindMethod {
    const { bindDn, certFile } = this.settings;
    if (bindDn !== undefined) return "simple";
    return certFile !== undefined || socketPathOf(url) !== undefined ? "external" : "anonymous";
  }

  private refused(url: string, password: Buffer, result: Result): ConnectFailure {
    const method = this.methodFor(url);
    const cause = `the bind was answered with ${describeResult(result)}`;
    const failure = new ConnectFailure("bind", cause, bindAdvice(result, method));
    if (result.code === INVALID_CREDENTIALS && method === "simple") {
      const backOff = this.rejectionOf(url, password)?.backOff ?? new BackOff(2000, 60_000);
      this.rejections.set(url, { password, failure, backOff, until: performance.now() + backOff.nextMs() });
    }
    return failure;
  }

  private rejectionOf(url: string, password: Buffer): Rejection | undefined {
    const last = this.rejections.get(url);
    return last?.password.equals(password) ? last : undefined;
  }
}

/** Undefined if the server does not say, or names the account in another way, as Active Directory does. */
async function whoAmI(connection: Connection, deadline: Deadline): Promise<string | undefined> {
  const { code, value } = await deadline.race(connection.ask(WHO_AM_I, readExtendedResult));
  if (code !== SUCCESS) return undefined;
  const identity = value?.toString().trim() ?? "";
  // Entries that only an account may see would look absent.
  if (identity === "" || identity === "dn:")
    throw new ConnectFailure("bind", "the server took the SASL EXTERNAL bind for an anonymous one", EXTERNAL_ADVICE);
  return identity.startsWith("dn:") ? identity.slice("dn:".length).trim() : undefined;
}
