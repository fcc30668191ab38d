import { bind, externalBind, WHO_AM_I } from "../../../ldap/protocol/requests.js";
import { BIND_DONE, readExtendedResult, readResult } from "../../../ldap/protocol/responses.js";
import { describeResult, INVALID_CREDENTIALS, type Result, SUCCESS } from "../../../ldap/protocol/results.js";
import { socketPathOf } from "../../../ldap/protocol/server-url.js";
import { readSecret } from "../../../runtime/files/secret-file.js";
import { type BindMethod, bindAdvice, EXTERNAL_ADVICE } from "./advice.js";
import type { Connection } from "./connection.js";
import type { Deadline } from "./deadline.js";
import { ConnectFailure, ldapCauseOf } from "./failures.js";
import { RejectedPasswords } from "./rejected-passwords.js";

export interface AccountSettings {
  urls: readonly string[];
  bindDn: string | undefined;
  bindPasswordFile: string | undefined;
  certFile: string | undefined;
  certSubject: string | undefined;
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
  private readonly rejected = new RejectedPasswords();

  constructor(private readonly settings: AccountSettings) {}

  get hasRejectedPassword(): boolean {
    return !this.rejected.isEmpty;
  }

  /** Whether a password has been rejected, and the file now holds another. */
  get hasNewPassword(): boolean {
    try {
      return !this.rejected.isEmpty && !this.rejected.has(this.readPassword());
    } catch {
      return false;
    }
  }

  /** Empty without a bind DN. Throws if there is none that is worth trying on this server now. */
  passwordFor(url: string): Buffer {
    const password = this.readPassword();
    this.rejected.forgetAllBut(password);
    const failure = this.rejected.failureOf(url, password);
    if (failure !== undefined) throw failure;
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
    this.rejected.accepted(url);
    return method === "external" ? whoAmI(connection, deadline) : bindDn;
  }

  private readPassword(): Buffer {
    const { bindDn, bindPasswordFile } = this.settings;
    try {
      // An empty file is an error: a server may take a bind without a password for an anonymous one, and hide entries.
      return Buffer.from(bindDn ? readSecret(bindPasswordFile ?? "") : "");
    } catch (error) {
      const advice = "put the password in upstream.bind_password_file, and let the sidecar's user read that file";
      throw new ConnectFailure("bind", ldapCauseOf(error), advice);
    }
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
    if (result.code === INVALID_CREDENTIALS && method === "simple") this.rejected.add(url, password, result, failure);
    return failure;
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
