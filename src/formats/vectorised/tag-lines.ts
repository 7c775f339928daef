/**
 * A prefix that writes a line's provenance into the line itself, because DuckDB's readers cannot count lines in
 * parallel. The line number goes between `before` and `after`.
 */
export interface Tag {
  before(input: number): string;
  after: string;
  /** The number of bytes at the start of the line that the tag replaces. */
  replaces: number;
}

/** Tags `count` lines, numbered from `first`. This works on bytes, because strings take several times as long. */
export function tagLines(bytes: Buffer, tag: Tag, input: number, first: number, count: number): Buffer {
  const before = tag.before(input);
  const room = count * (before.length + String(first + count).length + tag.after.length);
  // The lines move forward within one buffer, which is the cheapest way to copy short ranges.
  const out = Buffer.allocUnsafe(room + bytes.length);
  out.set(bytes, room);
  let label = Buffer.alloc(0);
  let [to, nextLonger] = [0, 0];
  for (let from = room, number = first; from < out.length; number++) {
    if (number >= nextLonger) {
      label = Buffer.from(`${before}${number}${tag.after}`);
      nextLonger = 10 ** String(number).length;
    } else {
      let digit = label.length - tag.after.length - 1;
      for (; label[digit] === 0x39; digit--) label[digit] = 0x30;
      label[digit]++;
    }
    const end = out.indexOf(10, from) + 1 || out.length;
    out.set(label, to);
    out.copyWithin((to += label.length), from + tag.replaces, end);
    to += end - from - tag.replaces;
    from = end;
  }
  return out.subarray(0, to);
}
