import { field, findField, STRING, type Schema } from '../../../core/types.js';
import type { Settings } from '../../settings.js';
import { Converter } from './convert.js';
import { Members } from './slots.js';

export const RESCUED_DATA = '_rescued_data';
export const CORRUPT_RECORD = '_corrupt_record';

/** A schema, with what is compiled from it. It never changes, so batches share it. */
export class Plan {
  /** The columns that input fills, and then `extras`. */
  readonly schema: Schema;
  /** The columns that Silt fills. */
  readonly extras: Schema;
  readonly root: Members;
  readonly converter: Converter;

  /** `earlier` is what the last batch, or inference, has made of the options. */
  constructor(
    private readonly settings: Settings,
    private readonly earlier: Schema = [],
  ) {
    this.extras = [
      ...(settings.evolution === 'rescue' ? [field(RESCUED_DATA, STRING)] : []),
      ...(settings.mode === 'PERMISSIVE' ? [field(CORRUPT_RECORD, STRING)] : []),
    ];
    this.root = this.newRoot();
    const own = this.root.schema;
    this.schema = own.length > 0 ? [...own, ...this.extras] : [];
    this.converter = new Converter(this.root, settings.times);
  }

  /** Whether no record has shaped it yet. */
  get awaitsInference(): boolean {
    return !this.settings.declared && this.earlier.length === 0;
  }

  /** A tree of its own, for inference to change. */
  newRoot(): Members {
    const { declared, evolution, hints } = this.settings;
    const own = (schema: Schema): Schema => schema.filter(({ name }) => !findField(this.extras, name));
    const root = Members.of(own(declared ?? []), 'declared');
    if (!declared || evolution === 'addNewColumns') root.inherit(own(this.earlier));
    // Hints alone make no schema, or it would be settled before the first record.
    if (!this.awaitsInference) for (const hint of hints) root.applyHint(hint);
    return root;
  }
}
