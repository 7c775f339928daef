import { SiltError } from '../../core/errors.js';

/**
 * A map from numbers to numbers that stays in memory, so that a source can tell what a segment holds without reading
 * it. It is stored as the sorted keys and then the values, in little-endian doubles.
 */
export class SegmentIndex {
  readonly keyCount: number;

  private constructor(private readonly numbers: Float64Array) {
    this.keyCount = numbers.length / 2;
  }

  /** `keys` are in ascending order. */
  static of(keys: readonly number[], values: readonly number[]): SegmentIndex {
    const numbers = new Float64Array(keys.length * 2);
    numbers.set(keys);
    numbers.set(values, keys.length);
    return new SegmentIndex(numbers);
  }

  static decode(bytes: Buffer, keyCount: number, file: string): SegmentIndex {
    if (bytes.length !== keyCount * 16)
      throw new SiltError('corrupt', 'STATE_CORRUPT', `${file} is damaged: its length is wrong`);
    const numbers = new Float64Array(keyCount * 2);
    new Uint8Array(numbers.buffer).set(bytes);
    return new SegmentIndex(numbers);
  }

  encode(): Uint8Array {
    return new Uint8Array(this.numbers.buffer);
  }

  get(key: number): number | undefined {
    const at = this.find(key);
    return at < 0 ? undefined : this.numbers[this.keyCount + at];
  }

  /** Changes a value in memory only. */
  update(key: number, value: number): void {
    const at = this.find(key);
    if (at >= 0) this.numbers[this.keyCount + at] = value;
  }

  private find(key: number): number {
    let [low, high] = [0, this.keyCount - 1];
    while (low <= high) {
      const middle = (low + high) >>> 1;
      if (this.numbers[middle] === key) return middle;
      if (this.numbers[middle] < key) low = middle + 1;
      else high = middle - 1;
    }
    return -1;
  }
}
