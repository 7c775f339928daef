import { SiltError } from '../../core/errors.js';

/** The `spark` entry of the configuration. */
export interface SparkConfig {
  url: string;
  /** A PEM file with the authority that signed the server's certificate, if the system does not trust it. */
  caFile?: string;
}

export interface SparkAddress {
  /** `host:port`, which is also how messages name the server. */
  target: string;
  tls: boolean;
  userId?: string;
  /** The gRPC metadata that is sent with each call. */
  headers: Record<string, string>;
}

const DEFAULT_PORT = '15002';
const FORM = /^sc:\/\/(?<host>[\w.-]+|\[[\da-f:.]+\])(?::(?<port>\d{1,5}))?\/?(?<parameters>;.*)?$/i;
const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|\[::1\])$/i;

/** Reads a Spark Connect connection string: `sc://host:port/;use_ssl=true;token=…`. Errors never quote its values. */
export function parseAddress({ url, caFile }: SparkConfig): SparkAddress {
  const parts = FORM.exec(url)?.groups;
  if (!parts) throw invalid('it must have the form sc://host:port/;name=value;name=value');
  const { host, port = DEFAULT_PORT, parameters = '' } = parts;
  const pairs = parameters.split(';').filter(Boolean).map(parsePair);
  const { use_ssl: useSsl, token, user_id: userId, ...headers } = Object.fromEntries(pairs);
  if ('session_id' in headers) throw invalid('session_id cannot be used, since Silt sets up a session of its own');
  if (useSsl !== undefined && !/^(true|false)$/i.test(useSsl)) throw invalid('use_ssl must be true or false');
  const exposesToken = token !== undefined && !LOOPBACK.test(host);
  const needsTls = exposesToken || caFile !== undefined;
  const tls = useSsl === undefined ? needsTls : useSsl.toLowerCase() === 'true';
  if (needsTls && !tls) throw invalid(`use_ssl cannot be false with ${exposesToken ? 'a token' : 'spark.caFile'}`);
  if (token !== undefined) headers.authorization = `Bearer ${token}`;
  return { target: `${host}:${port}`, tls, userId, headers };
}

/** Checks the address at start-up, so that a mistake shows before a stream first needs the cluster. */
export function checkedSpark(config: SparkConfig): SparkConfig {
  parseAddress(config);
  return config;
}

function parsePair(pair: string): [string, string] {
  const [, name, escaped] = /^([\w.-]+)=(.+)$/.exec(pair) ?? [];
  if (!name) throw invalid('each parameter must have the form name=value');
  const value = escaped.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  if (!/^[ -~]+$/.test(value)) throw invalid(`the value of ${name} must be printable ASCII`);
  return [name.toLowerCase(), value];
}

function invalid(reason: string): SiltError {
  return new SiltError('invalid', 'INVALID_CONFIG', `spark.url: ${reason}`);
}
