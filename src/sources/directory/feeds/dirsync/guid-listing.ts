import type { Entry } from "../../../../ldap/entry.js";
import { searchAll } from "../../../../ldap/protocol/requests.js";
import { NO_SUCH_OBJECT, type Result, SUCCESS } from "../../../../ldap/protocol/results.js";
import type { Connection } from "../../client/connection.js";
import { Deadline } from "../../client/deadline.js";
import type { Page } from "../../client/ldap-client.js";
import { SearchPass } from "../../client/search-pass.js";
import type { FeedContext } from "../change-feed.js";
import { endOfFeed } from "../feed-failures.js";
import { GROUP_TYPE } from "./changed-object.js";
import { MAX_QUERY_MS } from "./dirsync-search.js";
import { OBJECT_GUID } from "./object-guid.js";

/** The most that Windows sends by default. */
const PAGE_SIZE = 1000;

/**
 * Lists the DN and GUID of each object that the account may read. It has a connection of its own, because Samba finds
 * all matches before it sends the first page, which in a large domain takes longer than an ordinary request may.
 */
export class GuidListing {
  private connection: Connection | undefined;

  constructor(private readonly context: FeedContext) {}

  async *pages(): AsyncGenerator<Page, void> {
    const { client, base, schema, connection: feedConnection } = this.context;
    const connection = this.connection?.isOpen ? this.connection : await client.servers.connect();
    this.connection = connection;
    const encoded = searchAll(base.text, "subtree", [OBJECT_GUID.name, GROUP_TYPE]);
    const pass = new SearchPass(connection, { encoded, controls: [], pageSize: PAGE_SIZE }, schema);
    try {
      for (;;) {
        feedConnection.checkOpen();
        const { entries, result } = await nextPage(pass);
        if (result !== undefined && result.code !== SUCCESS && result.code !== NO_SUCH_OBJECT)
          throw endOfFeed(result, false);
        // An object that may be listed but not read comes without attributes, and DirSync never reports it.
        yield { entries: entries.filter((entry) => OBJECT_GUID.read(entry) !== undefined) };
        if (result !== undefined) return;
      }
    } finally {
      if (pass.result === undefined) connection.close();
    }
  }

  close(): void {
    this.connection?.close();
  }
}

function nextPage(pass: SearchPass): Promise<{ entries: Entry[]; result: Result | undefined }> {
  const deadline = new Deadline(MAX_QUERY_MS);
  return pass.next(deadline).finally(() => deadline.clear());
}
