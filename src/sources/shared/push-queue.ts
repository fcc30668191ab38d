import type { Stamp } from "./shared-record.js";

/** One change in the log. */
export interface Message extends Stamp {
  readonly notice: string;
}

/** Consecutive changes that end at `position`. A large batch comes without its notices. */
interface Push extends Stamp {
  readonly notices: readonly string[];
  readonly size: number;
}

export const MESSAGES_AT_ONCE = 500;
const MAX_SIZE = 2 ** 20;
/** Added to each push's length, so that short pushes cannot pile up without limit. */
const PUSH_OVERHEAD = 100;

/**
 * The changes that came over the channel and are not applied yet. Pub/sub can lose and repeat messages, so a pushed
 * change is handed out only if it directly follows the last one applied. The log settles everything else.
 */
export class PushQueue {
  /** Set when pushes had to be discarded. Only the log's state can then say what has happened. */
  needsHeartbeat = false;
  private pushes: Push[] = [];
  private size = 0;

  /** Whether `take` has stopped short of changes that are known to exist. */
  get hasMore(): boolean {
    return this.pushes.length > 0;
  }

  add(text: string): void {
    const push = decodePush(text);
    if (push === undefined || this.size + push.size > MAX_SIZE) {
      this.discard();
    } else {
      this.pushes.push(push);
      this.size += push.size;
    }
  }

  /** The changes that follow `stamp` without a gap. */
  take({ epoch, position }: Stamp): Message[] {
    const messages: Message[] = [];
    for (let push = this.pushes[0]; push !== undefined && messages.length < MESSAGES_AT_ONCE; push = this.pushes[0]) {
      if (push.epoch !== epoch) {
        this.discard();
        break;
      }
      const applied = position + messages.length;
      const before = push.position - push.notices.length;
      if (before > applied) break;
      for (const notice of push.notices.slice(applied - before))
        messages.push({ epoch, position: position + messages.length + 1, notice });
      this.pushes.shift();
      this.size -= push.size;
    }
    return messages;
  }

  discard(): void {
    this.pushes = [];
    this.size = 0;
    this.needsHeartbeat = true;
  }
}

/** Undefined for anything but changes, such as the empty message with which a script calls for a heartbeat. */
function decodePush(text: string): Push | undefined {
  const [header = "", ...notices] = text.split("\n");
  const [, epoch, position] = /^(\S+) (\d+)$/.exec(header) ?? [];
  if (epoch === undefined) return undefined;
  return { epoch, position: Number(position), notices, size: text.length + PUSH_OVERHEAD };
}
