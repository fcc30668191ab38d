import { once } from "node:events";
import { createServer } from "node:net";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test } from "vitest";
import { startSidecar } from "../../support/sidecar.js";

test("a server's words stay text, and the page takes no change", async () => {
  // Every command needs its own reply, and several may arrive together. Each begins with a line such as "*3".
  const server = createServer((socket) =>
    createInterface({ input: socket })
      .on("error", () => {})
      .on("line", (line) => line.startsWith("*") && socket.write("-ERR <script>'\"&\x1b\r\n")),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const { http } = await startSidecar({ config: { shared: { url: `redis://127.0.0.1:${server.address().port}` } } });
  const response = await fetch(http);
  expect(response.headers.get("content-security-policy")).toMatch(/^default-src 'none'/);
  expect(await response.text()).toContain("ERR &#60;script&#62;&#39;&#34;&#38;\\u{1b}");
  expect((await fetch(http, { method: "POST" })).status).toBe(405);
});
