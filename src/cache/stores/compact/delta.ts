// A delta is LZ77 (Ziv and Lempel, 1977) with a template as its preset dictionary. It is a list of steps:
//
//   1 byte    how many bytes of its own follow
//   ...       those bytes
//   1 byte    how many bytes to copy after them
//   2 bytes   from where in the window: the template, or an earlier part of the entry itself
//
// It knows nothing of protobuf or DNs, so any bytes come back exactly as they were given.

export const MAX_TEMPLATE_BYTES = 4096;
/** Rebuilding a larger entry would make its get much slower than a plain one. */
export const MAX_DELTA_ENTRY_BYTES: number = 16 * 1024;

const STEP_BYTES = 4;
const MAX_RUN_BYTES = 255;
/** A shorter copy would save little, and every step adds to the time of a get. */
const MIN_COPY_BYTES = 6;
const WORD_BYTES = 4;
const BLOCK_BYTES = 16;
const ARENA_BYTES = 96 * 1024;
const HASH_BITS = 12;

// The window holds the template, the entry and the delta. Each has room after it for a copy that overruns.
const ENTRY_START = MAX_TEMPLATE_BYTES + BLOCK_BYTES;
const DELTA_START = ENTRY_START + MAX_DELTA_ENTRY_BYTES + BLOCK_BYTES;
const window = new Uint8Array(DELTA_START + 2 * MAX_DELTA_ENTRY_BYTES);
const words = new DataView(window.buffer);

// Rebuilt entries lie one after another in an arena. A full one is left to the garbage collector and never reused,
// because a caller may hold one read while it makes another.
let arena: ArrayBufferLike = new ArrayBuffer(0);
let arenaWords = new DataView(arena);
let arenaUsedBytes = ARENA_BYTES;

/** By a hash of four bytes, where they last occur. These are only guesses, and are checked against the bytes. */
const placesInTemplate = new Uint16Array(1 << HASH_BITS);
const placesInEntry = new Uint16Array(1 << HASH_BITS);
/** Runs of entries share a template, so it is copied to the window and hashed only when it changes. */
let loadedTemplate: Uint8Array | undefined;
let hashedTemplate: Uint8Array | undefined;

/** The delta is valid until the next call of either function here. A template's bytes must never change. */
export function encodeDelta(template: Uint8Array, entry: Uint8Array): Uint8Array {
  load(template);
  hashPlacesIn(template);
  window.set(entry, ENTRY_START);
  const end = ENTRY_START + entry.length;
  let written = DELTA_START;
  let ownStart = ENTRY_START;
  for (let at = ENTRY_START; at + MIN_COPY_BYTES <= end; ) {
    const hash = hashAt(at);
    const inTemplate = placesInTemplate[hash] as number;
    const inEntry = placesInEntry[hash] as number;
    placesInEntry[hash] = at;
    const most = Math.min(MAX_RUN_BYTES, end - at);
    const templateLength = commonLength(inTemplate, at, Math.min(most, template.length - inTemplate));
    // A copy moves whole words, so it can read only what lies at least a word behind.
    const entryLength = inEntry >= ENTRY_START && inEntry + WORD_BYTES <= at ? commonLength(inEntry, at, most) : 0;
    let length = Math.max(templateLength, entryLength);
    if (length < MIN_COPY_BYTES) {
      at++;
      continue;
    }
    let from = length === templateLength ? inTemplate : inEntry;
    const first = length === templateLength ? 0 : ENTRY_START;
    for (; at > ownStart && from > first && length < MAX_RUN_BYTES && window[from - 1] === window[at - 1]; length++) {
      at--;
      from--;
    }
    written = writeSteps(written, ownStart, at, from, length);
    at += length;
    ownStart = at;
  }
  if (ownStart < end) written = writeSteps(written, ownStart, end, 0, 0);
  return window.subarray(DELTA_START, written);
}

/** Rebuilds an entry from the delta that begins at `start` in `bytes`. No later call alters the result, unless `isBrief`. */
export function decodeDelta(template: Uint8Array, bytes: Uint8Array, start: number, isBrief = false): Uint8Array {
  load(template);
  window.set(bytes, DELTA_START);
  if (arenaUsedBytes + MAX_DELTA_ENTRY_BYTES + BLOCK_BYTES > ARENA_BYTES) startArena();
  const target = arenaWords;
  const entryStart = arenaUsedBytes;
  const end = DELTA_START + bytes.length;
  let written = entryStart;
  for (let at = DELTA_START + start; at < end; at += STEP_BYTES) {
    const ownLength = words.getUint8(at);
    written = copy(words, at + 1, target, written, ownLength);
    at += ownLength;
    const from = words.getUint16(at + 2, true);
    const isInEntry = from >= ENTRY_START;
    const source = isInEntry ? target : words;
    written = copy(source, isInEntry ? from - ENTRY_START + entryStart : from, target, written, words.getUint8(at + 1));
  }
  if (!isBrief) arenaUsedBytes = written;
  return new Uint8Array(arena, entryStart, written - entryStart);
}

function startArena(): void {
  arena = Buffer.allocUnsafeSlow(ARENA_BYTES).buffer;
  arenaWords = new DataView(arena);
  arenaUsedBytes = 0;
}

function load(template: Uint8Array): void {
  if (template !== loadedTemplate) window.set(template);
  loadedTemplate = template;
}

function hashPlacesIn(template: Uint8Array): void {
  if (template === hashedTemplate) return;
  hashedTemplate = template;
  for (let at = template.length - WORD_BYTES; at >= 0; at--) placesInTemplate[hashAt(at)] = at;
}

function hashAt(at: number): number {
  return Math.imul(words.getInt32(at, true), 0x9e3779b1) >>> (32 - HASH_BITS);
}

function commonLength(first: number, second: number, most: number): number {
  let length = 0;
  while (length < most && window[first + length] === window[second + length]) length++;
  return length;
}

/** Writes the entry's own bytes, in as many steps as they need, and then one copy. Returns where the steps end. */
function writeSteps(to: number, ownStart: number, ownEnd: number, copyFrom: number, copyLength: number): number {
  for (let at = to, start = ownStart; ; ) {
    const ownLength = Math.min(MAX_RUN_BYTES, ownEnd - start);
    window[at] = ownLength;
    at = copy(words, start, words, at + 1, ownLength);
    start += ownLength;
    window[at] = start === ownEnd ? copyLength : 0;
    words.setUint16(at + 1, copyFrom, true);
    at += STEP_BYTES - 1;
    if (start === ownEnd) return at;
  }
}

/**
 * Returns where the piece ends in the target, but writes up to a block beyond that. For pieces this short, that is
 * several times faster than a call of `set` or `copyWithin`.
 */
function copy(source: DataView, from: number, target: DataView, to: number, length: number): number {
  for (let i = 0; i < length; i += BLOCK_BYTES) {
    target.setInt32(to + i, source.getInt32(from + i, true), true);
    target.setInt32(to + i + 4, source.getInt32(from + i + 4, true), true);
    target.setInt32(to + i + 8, source.getInt32(from + i + 8, true), true);
    target.setInt32(to + i + 12, source.getInt32(from + i + 12, true), true);
  }
  return to + length;
}
