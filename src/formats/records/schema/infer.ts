import * as t from '../../../core/types.js';
import type { DataType } from '../../../core/types.js';
import { MAX_COLUMNS, MAX_NAME_LENGTH } from '../../bytes/limits.js';
import { attempt, BadRecord } from '../../bytes/problems.js';
import type { Settings } from '../options/settings.js';
import { fitsDouble, isCode, plainNumber, scaled, SHORT_INTEGER } from '../values/numbers.js';
import { type Notation, type Raw, RawNumber, RawObject } from '../values/raw.js';
import { booleanOf } from '../values/scalars.js';
import { columnName, copyString } from './names.js';
import { Members, Slot } from './slots.js';

const WHOLE = t.decimal(t.MAX_DECIMAL_PRECISION, 0);

/**
 * The type that a value needs. `code` stands for digits that only text can keep, such as 007, which turn even a stored
 * numeric column into text. `wide` stands for a BIGINT beyond 2^53, which a DOUBLE would round.
 */
type Need = DataType | 'code' | 'wide';

export function whyNotAdded(key: string): string {
  return key.length > MAX_NAME_LENGTH
    ? `its name is longer than the limit of ${MAX_NAME_LENGTH} characters`
    : `it would take the schema past the limit of ${MAX_COLUMNS} columns`;
}

/**
 * Widens a schema until it holds the records that it is shown. A column that has been written widens only from one kind
 * of number or time to another, or to text for digits that no number can keep. One stray word must not turn a year of
 * readings into text, so such a value is left for the converter to refuse.
 */
export class Inference {
  /** Counts the changes to the schema. */
  version = 0;
  private columns: number;
  /** The structs to which the current record has added a field, so that the additions can be undone. */
  private readonly grown: Members[] = [];

  constructor(
    readonly root: Members,
    private readonly settings: Settings,
  ) {
    this.columns = root.fieldCount;
  }

  observe(record: RawObject, notation: Notation): void {
    this.atomically(() => this.observeObject(this.root, record, notation));
  }

  /** Widens the schema by the columns of a file that has its own types, as Parquet does. */
  adopt(schema: t.Schema): void {
    this.atomically(() => this.adoptFields(this.root, schema));
  }

  /** Undoes a record's new fields if they exceed a limit, so that one bad record does not use up the columns. */
  private atomically(change: () => void): void {
    const before = this.columns;
    if (attempt(change) instanceof BadRecord) {
      for (const members of this.grown.reverse()) members.removeLast();
      this.columns = before;
    }
    if (this.grown.length > 0) this.grown.length = 0;
  }

  private slotFor(members: Members, key: string, guess: number): Slot {
    const index = members.indexOf(key, guess);
    if (index >= 0) return members.list[index].slot;
    if (++this.columns > MAX_COLUMNS || key.length > MAX_NAME_LENGTH) throw new BadRecord(whyNotAdded(key));
    this.version++;
    this.grown.push(members);
    return members.add({ name: copyString(columnName(key)), slot: new Slot('fresh') }).slot;
  }

  private observeObject(members: Members, { keys, values }: RawObject, notation: Notation): void {
    for (let i = 0; i < keys.length; i++) this.observeValue(this.slotFor(members, keys[i], i), values[i], notation);
  }

  private observeValue(slot: Slot, raw: Raw, notation: Notation): void {
    if (raw === null || slot.leaf?.kind === 'string' || (slot.leaf && slot.typeSource === 'declared')) return;
    if (raw instanceof RawObject) {
      // Parquet has no struct without fields.
      if (raw.keys.length === 0 && slot.untyped) return;
      if (this.open(slot, 'members')) this.observeObject(slot.members as Members, raw, notation);
    } else if (Array.isArray(raw)) {
      if (this.open(slot, 'element')) for (const each of raw) this.observeValue(slot.element as Slot, each, notation);
    } else if (this.settings.inferSchema === false) {
      this.widen(slot, t.STRING);
    } else if (typeof raw === 'string') {
      this.widen(slot, this.needOfText(raw, notation, slot));
    } else {
      this.widen(slot, raw instanceof RawNumber ? needOfNumber(raw.text) : t.BOOLEAN);
    }
  }

  private adoptFields(members: Members, schema: t.Schema): void {
    schema.forEach(({ name, type }, i) => this.adoptType(this.slotFor(members, name, i), type));
  }

  private adoptType(slot: Slot, type: DataType): void {
    if (type.kind === 'void' || (slot.leaf && slot.typeSource === 'declared')) return;
    if (type.kind === 'struct') {
      if (this.open(slot, 'members')) this.adoptFields(slot.members as Members, type.fields);
    } else if (type.kind === 'array') {
      if (this.open(slot, 'element')) this.adoptType(slot.element as Slot, type.element);
    } else {
      // A time without a zone becomes TIMESTAMP, since TIMESTAMP_NTZ would shut out older readers of the table.
      this.widen(slot, type.kind === 'timestamp_ntz' ? t.TIMESTAMP : type);
    }
  }

  /** Makes an untyped slot a struct or an array, and tells whether the slot is a container of that kind. */
  private open(slot: Slot, container: 'members' | 'element'): boolean {
    if (slot.untyped) {
      if (container === 'members') slot.members = new Members();
      else slot.element = new Slot('fresh');
      this.version++;
    } else if (!slot[container]) this.widen(slot, t.STRING);
    return slot[container] !== undefined;
  }

  private needOfText(text: string, notation: Notation, slot: Slot): Need {
    const takesNumbers = notation.textual || (slot.typeSource === 'stored' && slot.leaf && t.isNumeric(slot.leaf));
    const { times } = this.settings;
    if (takesNumbers && !(times.hasPatterns && times.parse(text, notation, true))) {
      if (isCode(text)) return 'code';
      const plain = attempt(() => plainNumber(text, notation, true));
      if (plain instanceof BadRecord) return t.DOUBLE;
      if (plain !== undefined) return needOfNumber(plain);
    }
    if (notation.textual && booleanOf(text) !== undefined) return t.BOOLEAN;
    const moment = attempt(() => times.parse(text, notation, true));
    // An ambiguous date still makes a date column. Its record is rejected with the name of the option to set.
    if (moment instanceof BadRecord) return text.includes(':') ? t.TIMESTAMP : t.DATE;
    return !moment || moment.truncated ? t.STRING : moment.seconds === undefined ? t.DATE : t.TIMESTAMP;
  }

  private widen(slot: Slot, need: Need): void {
    if (slot.leaf === need || slot.typeSource === 'declared') return;
    const { leaf } = slot;
    const type = need === 'code' ? t.STRING : need === 'wide' ? t.LONG : need;
    let wider = slot.untyped ? type : leaf && this.join(leaf, type, slot.wide || need === 'wide');
    if (!wider && (slot.typeSource === 'fresh' || (need === 'code' && leaf && t.isNumeric(leaf)))) wider = t.STRING;
    if (!wider) return;
    const wide = slot.wide || (need === 'wide' && wider.kind === 'long');
    if (leaf && t.sameType(leaf, wider) && wide === slot.wide) return;
    Object.assign(slot, { leaf: wider, members: undefined, element: undefined, wide });
    this.version++;
  }

  /** Returns a type that holds the values of both types, if both are numbers or both are times. */
  private join(a: DataType, b: DataType, wide: boolean): DataType | undefined {
    if (t.sameType(a, b)) return a;
    if (t.isNumeric(a) && t.isNumeric(b)) return joinNumbers(a, b, wide);
    const kinds = [a.kind, b.kind];

    // Outside UTC a DATE is not widened: stored dates would become midnight in UTC, and later ones local midnight.
    const keepsDates = a.kind === 'timestamp' || this.settings.times.zone.isUtc;
    return kinds.includes('date') && kinds.includes('timestamp') && keepsDates ? t.TIMESTAMP : undefined;
  }
}

function needOfNumber(plain: string): Need {
  if (SHORT_INTEGER.test(plain)) return t.LONG;
  if (!/^[+-]?\d+$/.test(plain)) return fitsDouble(plain) ? t.DOUBLE : t.STRING;
  const value = scaled(plain, 0, t.MAX_DECIMAL_PRECISION);
  if (value === undefined) return 'code';
  return BigInt.asIntN(64, value) !== value ? WHOLE : fitsDouble(plain) ? t.LONG : 'wide';
}

const INTEGER_DIGITS: Partial<Record<DataType['kind'], number>> = { byte: 3, short: 5, integer: 10, long: 19 };

function joinNumbers(a: DataType, b: DataType, wide: boolean): DataType {
  const digits = (type: DataType): number =>
    type.kind === 'decimal' ? type.precision - type.scale : (INTEGER_DIGITS[type.kind] ?? 0);
  if (t.isIntegral(a) && t.isIntegral(b)) return digits(a) >= digits(b) ? a : b;
  if ([a, b].some(({ kind }) => kind === 'float' || kind === 'double')) {
    return wide || [a, b].some((type) => type.kind === 'decimal' && type.precision > 15) ? t.STRING : t.DOUBLE;
  }
  const scale = Math.max(...[a, b].map((type) => (type.kind === 'decimal' ? type.scale : 0)));
  const precision = Math.max(digits(a), digits(b)) + scale;
  return precision > t.MAX_DECIMAL_PRECISION ? t.STRING : t.decimal(precision, scale);
}
