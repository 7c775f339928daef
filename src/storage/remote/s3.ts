import * as s3 from '@aws-sdk/client-s3';
import { codeOf, messageOf } from '../../core/errors.js';
import type { StoreConfig } from '../store-config.js';
import { type Bucket, fileFacts, folderEntry, type Problem, problemOf, quoted, WRITE_ID } from './bucket.js';
import { MAX_CONCURRENT_REQUESTS } from './requests.js';

const PROBLEMS: Record<string, Problem> = {
  NoSuchBucket: 'no-bucket',
  CredentialsProviderError: 'no-credentials',
  // Two conditional writes collided. The next try shows which of them won.
  ConditionalRequestConflict: 'transient',
  OperationAborted: 'transient',
  RequestTimeout: 'transient',
  IncompleteBody: 'transient',
  ExpiredToken: 'transient',
  // The SDK corrects its clock from this answer, so the next try can succeed.
  RequestTimeTooSkewed: 'transient',
  // The object is archived. The status is 403, but our credentials are not at fault.
  InvalidObjectState: 'refused',
};

export function openS3(Bucket: string, config: StoreConfig): Bucket {
  const client = new s3.S3Client(clientOptions(config));
  const remove = async (Key: string, tag: string | undefined, abortSignal: AbortSignal): Promise<void> => {
    await client.send(new s3.DeleteObjectCommand({ Bucket, Key, IfMatch: quoted(tag) }), { abortSignal });
  };
  return {
    async list(Prefix, { after, token, limit }, abortSignal) {
      // S3 sorts keys as UTF-8 and callers sort them as UTF-16, so `StartAfter` is safe only for ASCII. Directory
      // buckets do not sort at all.
      const ordered = after && /^[ -~]+$/.test(after) && !Bucket.endsWith('--x-s3');
      const page = await client.send(
        new s3.ListObjectsV2Command({
          Bucket,
          Prefix,
          Delimiter: '/',
          // XML cannot carry every character that a key can.
          EncodingType: 'url',
          StartAfter: ordered ? Prefix + after : undefined,
          ContinuationToken: token,
          MaxKeys: limit,
        }),
        { abortSignal },
      );
      const nameOf = (key = ''): string =>
        (page.EncodingType === 'url' ? decodeURIComponent(key.replaceAll('+', ' ')) : key).slice(Prefix.length);
      const folders = (page.CommonPrefixes ?? []).map((folder) => folderEntry(nameOf(folder.Prefix).slice(0, -1)));
      const files = (page.Contents ?? []).map((file) => ({
        name: nameOf(file.Key),
        ...fileFacts(file.Size, file.LastModified, file.ETag),
      }));
      return {
        entries: [...folders, ...files.filter((file) => file.name !== '')],
        found: folders.length + files.length > 0,
        next: page.IsTruncated ? page.NextContinuationToken : undefined,
      };
    },
    async head(Key, abortSignal) {
      const head = await client.send(new s3.HeadObjectCommand({ Bucket, Key }), { abortSignal });
      return { ...fileFacts(head.ContentLength, head.LastModified, head.ETag), writeId: head.Metadata?.[WRITE_ID] };
    },
    async get(Key, { start = 0, end, tag }, abortSignal) {
      const Range = start === 0 && end === undefined ? undefined : `bytes=${start}-${end === undefined ? '' : end - 1}`;
      const command = new s3.GetObjectCommand({ Bucket, Key, Range, IfMatch: quoted(tag) });
      const { ContentLength, Body } = await client.send(command, { abortSignal });
      return { size: ContentLength ?? 0, body: Body as AsyncIterable<Buffer> };
    },
    async put({ key: Key, ifAbsent, writeId }, Body, abortSignal) {
      const [IfNoneMatch, Metadata] = [ifAbsent ? '*' : undefined, { [WRITE_ID]: writeId }];
      await client.send(new s3.PutObjectCommand({ Bucket, Key, Body, IfNoneMatch, Metadata }), { abortSignal });
    },
    async begin({ key: Key, ifAbsent, writeId }, signal) {
      const create = new s3.CreateMultipartUploadCommand({ Bucket, Key, Metadata: { [WRITE_ID]: writeId } });
      const upload = { Bucket, Key, UploadId: (await client.send(create, { abortSignal: signal })).UploadId };
      const Parts: s3.CompletedPart[] = [];
      return {
        async part(PartNumber, Body, abortSignal) {
          const { ETag } = await client.send(new s3.UploadPartCommand({ ...upload, PartNumber, Body }), {
            abortSignal,
          });
          Parts[PartNumber - 1] = { PartNumber, ETag };
        },
        async complete(abortSignal) {
          const request = { ...upload, MultipartUpload: { Parts }, IfNoneMatch: ifAbsent ? '*' : undefined };
          await client.send(new s3.CompleteMultipartUploadCommand(request), { abortSignal });
        },
        async abort(abortSignal) {
          await client.send(new s3.AbortMultipartUploadCommand(upload), { abortSignal });
        },
      };
    },
    delete: remove,
    async markFolder(key, abortSignal) {
      await client.send(new s3.PutObjectCommand({ Bucket, Key: `${key}/`, Body: Buffer.alloc(0), ContentLength: 0 }), {
        abortSignal,
      });
    },
    unmarkFolder: (key, signal) => remove(`${key}/`, undefined, signal),
    diagnose(error) {
      const { name, $metadata } = error as Partial<s3.S3ServiceException>;
      const status = $metadata?.httpStatusCode;
      const reason = status ? `${status} ${name}: ${messageOf(error)}` : messageOf(error) || String(codeOf(error));
      return { problem: PROBLEMS[name ?? ''] ?? problemOf(status), reason };
    },
    close: () => client.destroy(),
  };
}

function clientOptions(config: StoreConfig): s3.S3ClientConfig {
  const { endpoint, accessKeyId, secretAccessKey, sessionToken } = config;
  const agent = { keepAlive: true, maxSockets: MAX_CONCURRENT_REQUESTS };
  return {
    endpoint,
    // Compatible servers seldom have regions, but a signature needs one.
    region: config.region ?? (endpoint && (process.env.AWS_REGION || 'us-east-1')),
    forcePathStyle: config.forcePathStyle ?? (endpoint !== undefined || 'AWS_ENDPOINT_URL' in process.env),
    credentials: accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey, sessionToken } : undefined,
    followRegionRedirects: true,
    maxAttempts: 1,
    // The signature covers each body's SHA-256 already, and many compatible servers refuse the newer checksums.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
    requestHandler: { httpAgent: agent, httpsAgent: agent },
  };
}
