/** `STRESS=short npm run test:stress` makes the same checks on less work. */
export const IS_SHORT = process.env.STRESS === "short";
