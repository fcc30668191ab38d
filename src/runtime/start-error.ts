/** Something outside the program that keeps it from starting. The message is all that the user needs. */
export class StartError extends Error {
  override readonly name: string = "StartError";
}
