import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import type { Logger } from "pino";
import { formatAddress, type TcpAddress } from "../../config/address.js";
import { ListenError } from "../../runtime/listening.js";

export type Route = (request: IncomingMessage, response: ServerResponse) => void | Promise<void>;

const MAX_CONNECTIONS = 256;

/** The HTTP port, for probes, scrapers and the status page. It may be open to the whole pod, so it never serves entry data. */
export class ProbeServer {
  isReady = false;
  private readonly server: Server = createServer((request, response) => this.answer(request, response));
  private readonly routes = new Map<string, Route>([
    ["/healthz", (_, response): void => reply(response, 200, "ok")],
    [
      "/readyz",
      (_, response): void => (this.isReady ? reply(response, 200, "ready") : reply(response, 503, "not ready")),
    ],
  ]);

  constructor(private readonly log: Logger) {}

  add(path: string, route: Route): void {
    this.routes.set(path, route);
  }

  /** Returns the address as bound, with the port that a zero stood for. */
  async listen(address: TcpAddress): Promise<TcpAddress> {
    this.server.maxConnections = MAX_CONNECTIONS;
    try {
      await once(this.server.listen(address.port, address.host), "listening");
    } catch (error) {
      throw new ListenError(formatAddress(address), error as Error);
    }
    return { ...address, port: (this.server.address() as AddressInfo).port };
  }

  stop(): void {
    this.server.close();
    this.server.closeAllConnections();
  }

  private answer(request: IncomingMessage, response: ServerResponse): void {
    const route = this.routes.get(request.url?.split("?")[0] ?? "");
    if (route === undefined) reply(response, 404, `not found; try ${[...this.routes.keys()].join(", ")}`);
    else if (request.method === "GET" || request.method === "HEAD") void this.serve(route, request, response);
    else reply(response.setHeader("allow", "GET, HEAD"), 405, "only GET and HEAD work here");
  }

  private async serve(route: Route, request: IncomingMessage, response: ServerResponse): Promise<void> {
    try {
      await route(request, response);
    } catch (error) {
      this.log.error({ err: error }, "an HTTP request failed unexpectedly");
      response.destroy();
    }
  }
}

function reply(response: ServerResponse, code: number, text: string): void {
  response.writeHead(code, { "content-type": "text/plain; charset=utf-8" }).end(`${text}\n`);
}
