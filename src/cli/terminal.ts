const MAX_CELL_WIDTH = 200;

const ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
const WIDE = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}\p{Emoji_Presentation}！-｠]/gu;

/** Escapes control characters, so that data cannot move the cursor or recolour the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (sign) => ESCAPES[sign] ?? `\\x${sign.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

/** Lays out a table as text. The columns that `numeric` marks are aligned to the right. */
export function alignedTable(header: string[], rows: string[][], numeric: boolean[] = []): string {
  const cells = [header, ...rows].map((row) => row.map(printable));
  const widths = header.map((_, i) => cells.reduce((most, row) => Math.max(most, widthOf(row[i])), 0));
  const line = (row: string[]): string =>
    row
      .map((cell, i) => {
        const padding = ' '.repeat(Math.max(0, Math.min(widths[i], MAX_CELL_WIDTH) - widthOf(cell)));
        return numeric[i] ? padding + cell : cell + padding;
      })
      .join('  ')
      .trimEnd();
  const rule = widths.map((width) => '-'.repeat(Math.min(width, MAX_CELL_WIDTH)));
  return [cells[0], rule, ...cells.slice(1)].map(line).join('\n');
}

function widthOf(text: string): number {
  return [...text.replace(/\p{M}/gu, '')].length + (text.match(WIDE)?.length ?? 0);
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** Returns a signal that aborts at the first SIGINT or SIGTERM. A second one exits at once, which loses no data. */
export function stopSignal(): AbortSignal {
  // Under npm, one Ctrl-C arrives twice: from the terminal and from npm. A repeat within this time is ignored.
  const REPEAT_MS = 500;
  const controller = new AbortController();
  let firstAt = Infinity;
  const stop = (): void => {
    if (performance.now() - firstAt > REPEAT_MS) process.exit(1);
    firstAt = Math.min(firstAt, performance.now());
    controller.abort();
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  return controller.signal;
}

export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener('abort', () => resolve())));
}
