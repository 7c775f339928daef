import { SiltError } from '../core/errors.js';

export type Role = 'admin' | 'read' | 'ingest';

export interface Credential {
  role: Role;
  /** The table's history shows this as `userName`. */
  name?: string;
  secret: string;
}

/** Reads `secret` or `name:secret, name:secret`. Messages never quote the text. */
export function parseCredentials(given: string | string[] | undefined, role: Role, option: string): Credential[] {
  if (given === undefined) return [];
  const entries = [given]
    .flat()
    .flatMap((text) => text.split(/[,\n]/))
    .map((entry) => entry.trim())
    .filter((entry) => entry !== '');
  const credentials = entries.map((entry): Credential => {
    const colon = entry.indexOf(':');
    if (colon < 0) return { role, secret: entry };
    return { role, name: entry.slice(0, colon).trim() || undefined, secret: entry.slice(colon + 1).trim() };
  });
  // A blank is refused. Reading it as "no token" would leave open a daemon that its operator meant to protect.
  if (credentials.length === 0 || credentials.some(({ secret }) => secret === '')) {
    throw new SiltError('invalid', 'INVALID_CONFIG', `${option}: a secret is empty`);
  }
  return credentials;
}
