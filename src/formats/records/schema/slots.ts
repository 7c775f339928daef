/** A schema in a form that inference can change: a tree of slots, each with the type of one value in a record. */
import { LRUCache } from 'lru-cache';
import { arrayOf, STRING, structOf, type DataType, type Field, type Schema } from '../../../core/types.js';
import { MAX_NAME_LENGTH } from '../../bytes/limits.js';
import { FIXED } from '../../decoder.js';
import type { Hint } from '../options/hints.js';
import { copyString, matchName } from './names.js';

/** This metadata key marks a field that has held only nulls and empty containers. Its STRING type is provisional. */
const UNTYPED = 'silt.untyped';
/** This metadata key marks a BIGINT field that holds integers which a DOUBLE would round. */
const WIDE = 'silt.wide';

/** Caches `matchName`, which is too slow to call for every key of every record. */
const matchNames = new LRUCache<string, string>({ max: 10_000 });

/** An inferred type is `fresh` until a batch has been written with it, and `stored` from then on. */
export type TypeSource = 'declared' | 'stored' | 'fresh';

export class Slot {
  /** At most one of `leaf`, `members` and `element` is set. A map is a leaf, as nothing inside it is inferred. */
  leaf?: DataType;
  members?: Members;
  element?: Slot;
  nullable = true;
  wide = false;

  constructor(public typeSource: TypeSource) {}

  static of(type: DataType, typeSource: TypeSource, nullable = true, metadata: Field['metadata'] = {}): Slot {
    const slot = new Slot(metadata[FIXED] ? 'declared' : typeSource);
    slot.nullable = nullable;
    if (type.kind === 'struct') slot.members = Members.of(type.fields, typeSource);
    else if (type.kind === 'array') slot.element = Slot.of(type.element, typeSource, type.containsNull, metadata);
    else if (metadata[UNTYPED] && type.kind === 'string') slot.typeSource = 'fresh';
    else [slot.leaf, slot.wide] = [type, metadata[WIDE] === true];
    return slot;
  }

  get untyped(): boolean {
    return !this.leaf && !this.members && !this.element;
  }

  get type(): DataType {
    if (this.members) return structOf(this.members.schema);
    return this.element ? arrayOf(this.element.type, this.element.nullable) : (this.leaf ?? STRING);
  }

  /** The field metadata that tells the next batch whether the type is provisional or holds wide integers. */
  get metadata(): Record<string, true> {
    if (this.element) return this.element.metadata;
    return this.untyped ? { [UNTYPED]: true } : this.wide && this.leaf?.kind === 'long' ? { [WIDE]: true } : {};
  }

  /** The number of fields inside this slot, at every depth. */
  get fieldCount(): number {
    return this.members?.fieldCount ?? this.element?.fieldCount ?? 0;
  }
}

export interface Member {
  name: string;
  slot: Slot;
  metadata?: Field['metadata'];
}

/** The fields of a record or a struct. */
export class Members {
  readonly list: Member[] = [];
  private readonly byMatchName = new Map<string, number>();
  private readonly byName = new Map<string, number>();

  static of(schema: Schema, typeSource: TypeSource): Members {
    const members = new Members();
    for (const each of schema) members.add(memberOf(each, typeSource));
    return members;
  }

  /** Returns the position of the member that an input key belongs to, or -1. The position `guess` is tried first. */
  indexOf(key: string, guess = 0): number {
    if (this.list[guess]?.name === key) return guess;
    if (key.length > MAX_NAME_LENGTH) return -1;
    return this.byName.get(key) ?? this.byMatchName.get(cachedMatchName(key)) ?? -1;
  }

  find(key: string): Member | undefined {
    return this.list[this.indexOf(key)];
  }

  add(member: Member): Member {
    const index = this.list.push(member) - 1;
    this.byName.set(member.name, index);
    this.byMatchName.set(matchName(member.name), index);
    return member;
  }

  removeLast(): void {
    const { name } = this.list.pop() as Member;
    this.byName.delete(name);
    this.byMatchName.delete(matchName(name));
  }

  get schema(): Schema {
    return this.list.map(({ name, slot, metadata: own }) => {
      const metadata = { ...own, ...slot.metadata };
      return { name, type: slot.type, nullable: slot.nullable, ...(Object.keys(metadata).length > 0 && { metadata }) };
    });
  }

  get fieldCount(): number {
    return this.list.reduce((count, { slot }) => count + 1 + slot.fieldCount, 0);
  }

  /** Adds the fields of an earlier schema that this one lacks, at every depth. */
  inherit(earlier: Schema): void {
    for (const each of earlier) {
      let slot = this.find(each.name)?.slot;
      if (!slot) this.add(memberOf({ ...each, nullable: true }, 'stored'));
      let { type } = each;
      for (; slot?.element && type.kind === 'array'; type = type.element) slot = slot.element;
      if (type.kind === 'struct') slot?.members?.inherit(type.fields);
    }
  }

  /** Gives a field its hinted type, and adds it and the structs around it if they are missing. */
  applyHint({ parents, field }: Hint): void {
    let slot = new Slot('declared');
    slot.members = this;
    for (const name of [...parents, field.name]) {
      const isElement = name === 'element' && !slot.members;
      if (isElement ? !slot.element : !slot.members) {
        Object.assign(slot, { leaf: undefined, element: undefined, typeSource: 'declared' });
        if (isElement) slot.element = new Slot('fresh');
        else slot.members = new Members();
      }
      const members = slot.members as Members;
      slot = slot.element ?? (members.find(name) ?? members.add({ name, slot: new Slot('fresh') })).slot;
    }
    const earlier = slot.members?.schema ?? [];
    const { leaf, members, element, nullable } = Slot.of(field.type, 'declared', field.nullable);
    Object.assign(slot, { leaf, members, element, nullable, typeSource: 'declared', wide: false });
    members?.inherit(earlier);
  }
}

function cachedMatchName(key: string): string {
  let name = matchNames.get(key);
  if (name === undefined) {
    const copy = copyString(key);
    matchNames.set(copy, (name = matchName(copy)));
  }
  return name;
}

function memberOf({ name, type, nullable, metadata }: Field, typeSource: TypeSource): Member {
  const { [UNTYPED]: _untyped, [WIDE]: _wide, ...own } = metadata ?? {};
  return { name, slot: Slot.of(type, typeSource, nullable, metadata), metadata: own };
}
