// Writes docs/reference/api.md from the comments in proto/.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";

/**
 * @typedef {{ name: string, number: number, label?: string, type?: string, typeName?: string, oneofIndex?: number, proto3Optional?: boolean }} Field
 * @typedef {{ name: string, inputType: string, outputType: string, clientStreaming?: boolean, serverStreaming?: boolean }} Method
 * @typedef {{ name: string, field?: Field[], oneofDecl?: { name: string }[] }} Message
 * @typedef {{
 *   name: string, service?: { name: string, method: Method[] }[], messageType?: Message[], enumType?: { name: string, value: Field[] }[],
 *   sourceCodeInfo: { location: { path?: number[], leadingComments?: string }[] }
 * }} File
 * @typedef {(...path: number[]) => string} Comments
 */

const ORDER = ["entry_cache", "entry", "identity", "dit_map", "cache_admin"].map((name) => `ditcache/v1/${name}.proto`);
/** Field numbers in descriptor.proto, of which a comment's path is made. */
const [MESSAGE, ENUM, SERVICE, MEMBER] = [4, 5, 6, 2];

/** @type {(type: string) => string} */
function link(type) {
  const name = type.split(".").at(-1) ?? "";
  return type.startsWith(".ditcache.") ? `[${name}](#${name.toLowerCase()})` : name;
}

/** @type {(headings: string[], rows: (string | number)[][]) => string} */
function table(headings, rows) {
  const cell = (/** @type {string | number} */ text) => `${text}`.replace(/\s*\n\s*/g, " ").replaceAll("|", "\\|");
  return [headings, headings.map(() => "---"), ...rows].map((row) => `| ${row.map(cell).join(" | ")} |`).join("\n");
}

/** @type {(field: Field, message: Message) => string} */
function typeOf({ label, type = "", typeName, oneofIndex, proto3Optional }, { oneofDecl = [] }) {
  const name = typeName ? link(typeName) : type.replace("TYPE_", "").toLowerCase();
  if (label === "LABEL_REPEATED") return `repeated ${name}`;
  if (proto3Optional) return `optional ${name}`;
  return oneofIndex === undefined ? name : `${name}, one of \`${oneofDecl[oneofIndex]?.name}\``;
}

/** @type {(file: File, comment: Comments) => string[]} */
const services = ({ service = [] }, comment) =>
  service.flatMap(({ name, method }, i) => {
    const rows = method.map((rpc, j) => [
      `\`${rpc.name}\``,
      (rpc.clientStreaming ? "stream " : "") + link(rpc.inputType),
      (rpc.serverStreaming ? "stream " : "") + link(rpc.outputType),
      comment(SERVICE, i, MEMBER, j),
    ]);
    return [`### ${name}`, comment(SERVICE, i), table(["RPC", "Request", "Response", "Does"], rows)];
  });

/** @type {(file: File, comment: Comments) => string[]} */
const messages = ({ messageType = [] }, comment) =>
  messageType.flatMap((message, i) => {
    const rows = (message.field ?? []).map((field, j) => [
      `\`${field.name}\``,
      typeOf(field, message),
      comment(MESSAGE, i, MEMBER, j),
    ]);
    return [
      `### ${message.name}`,
      comment(MESSAGE, i),
      rows.length > 0 ? table(["Field", "Type", "Meaning"], rows) : "No fields.",
    ];
  });

/** @type {(file: File, comment: Comments) => string[]} */
const enums = ({ enumType = [] }, comment) =>
  enumType.flatMap(({ name, value }, i) => {
    const rows = value.map((each, j) => [`\`${each.name}\``, each.number, comment(ENUM, i, MEMBER, j)]);
    return [`### ${name}`, comment(ENUM, i), table(["Value", "Number", "Meaning"], rows)];
  });

/** @type {(file: File) => string[]} */
function sectionOf(file) {
  const comments = new Map(
    file.sourceCodeInfo.location.map(({ path, leadingComments }) => [`${path}`, leadingComments]),
  );
  /** @type {Comments} */
  const comment = (...path) => (comments.get(`${path}`) ?? "").replace(/^ /gm, "").replaceAll("\\", "\\\\").trim();
  return [`## ${file.name}`, ...[services, messages, enums].flatMap((part) => part(file, comment))];
}

const buf = ["node_modules/@bufbuild/buf/bin/buf", "build", "proto", "--as-file-descriptor-set", "-o", "-#format=json"];
/** @type {{ file: File[] }} */
const { file: files } = JSON.parse(execFileSync(process.execPath, buf, { encoding: "utf8" }));
const unlisted = files.find(({ name }) => name.startsWith("ditcache/") && !ORDER.includes(name));
if (unlisted) throw new Error(`${unlisted.name} is missing from ORDER, so the reference would leave it out`);
const sections = ORDER.flatMap((name) => files.filter((file) => file.name === name)).flatMap(sectionOf);
const heading = [
  "# API reference",
  "Written by `npm run generate` from the comments in [`proto/`](../../proto/ditcache/v1).",
];
writeFileSync("docs/reference/api.md", `${[...heading, ...sections].filter(Boolean).join("\n\n")}\n`);
