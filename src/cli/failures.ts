import { codeOf, messageOf, SiltError } from '../core/errors.js';
import { printable } from './terminal.js';

/** The arguments of the command are wrong. The process exits with code 2. */
export class UsageError extends Error {}

export function reportFailure(error: unknown): void {
  const isBug = error instanceof Error && !(error instanceof UsageError) && codeOf(error) === undefined;
  const text = isBug ? (error.stack ?? error.message) : messageOf(error);
  const { line, column } = error instanceof SiltError ? error.details : ({} as Record<string, unknown>);
  const position = line === undefined || /\bline \d/.test(text) ? '' : ` (line ${line}, column ${column})`;
  const code = error instanceof SiltError && !text.includes(error.code) ? `[${error.code}] ` : '';
  process.stderr.write(`error: ${code}${text.split('\n').map(printable).join('\n')}${position}\n`);
}
