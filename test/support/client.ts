import { once } from "node:events";
import { createServer, connect as dial } from "node:net";
import { onTestFinished } from "vitest";
import { connect } from "../../src/client/index.js";
import { startSidecar } from "./sidecar.js";

export function clientAt(address: string, options = {}) {
  const client = connect(address, options);
  onTestFinished(() => client.close());
  return client;
}

export async function startWithClient(options = {}) {
  const sidecar = await startSidecar(options);
  return { sidecar, client: clientAt(sidecar.address) };
}

export const description = (cached) => cached?.entry.attributes.find(({ name }) => name === "description")?.values[0];

/** A TCP relay to a loopback port, which can show or swallow the answers and cut its connections. */
export async function startRelay(target: string) {
  const sockets = new Set();
  const relay = {
    address: "",
    isMute: false,
    isRefusing: false,
    onAnswer(_bytes: Buffer) {},
    cut() {
      for (const socket of sockets) socket.destroy();
      relay.isMute = false;
    },
  };
  const server = createServer({ noDelay: true }, (near) => {
    if (relay.isRefusing) return near.destroy();
    const host = /127(?:\.\d+){3}/.exec(target)?.[0] ?? "127.0.0.1";
    const far = dial({ host, port: Number(target.split(":").at(-1)), noDelay: true });
    near.pipe(far);
    far.on("data", (bytes) => relay.onAnswer(bytes));
    far.on("data", (bytes) => relay.isMute || near.write(bytes));
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on("error", () => {});
      socket.on("close", () => {
        sockets.delete(socket);
        near.destroy();
        far.destroy();
      });
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  relay.address = `127.0.0.1:${server.address().port}`;
  onTestFinished(() => {
    server.close();
    relay.cut();
  });
  return relay;
}
