/** A problem in the environment that prevents the start. The user needs only the message, not a stack trace. */
export class StartError extends Error {
  override readonly name: string = "StartError";
}
