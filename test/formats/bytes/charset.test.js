import t from 'tap';
import { textDecoder } from '#silt/formats/bytes/charset.js';
import { decode, EXACT, grow, refusals, values, VECTORISED } from '../../support/decode.js';

const latin1 = (text) => Buffer.from(text, 'latin1');
const texts = (decoded) => values(decoded).map((row) => row.at(-1));

t.test('short Windows-1252 text needs no option', async (t) => {
  const words = { '\xb0C': '°C', '\xb5g/m\xb3': 'µg/m³', 'K\xf6ln': 'Köln', '\x80 \x93\x8cuvre\x94': '€ “Œuvre”' };
  for (const [bytes, text] of Object.entries(words)) {
    for (const file of [`a,b\n1,${bytes}\n`, `{"b":"${bytes}"}\n`])
      t.strictSame(texts(await decode(latin1(file))), [text]);
  }
});

t.test('the first byte beyond ASCII may come late, or after the file has grown', async (t) => {
  const options = { schema: 'a INT, b STRING' };
  for (const last of [latin1('2,\xe9\n'), Buffer.from('2,é\n')]) {
    const long = await decode(Buffer.concat([latin1(`a,b\n${`1,${'x'.repeat(99)}\n`.repeat(6000)}`), last]), options);
    t.strictSame([long.rows.length, long.rejects, texts(long).includes('é')], [6001, [], true]);
    const steps = await grow(options, ['a,b\n1,x\n', true], [last, true], [last, true]);
    t.strictSame(steps.map(texts), [['x'], ['é'], ['é']]);
  }
});

t.test('a damaged line does not spoil the UTF-8 after it', async (t) => {
  for (const tuning of [EXACT, VECTORISED]) {
    const first = await decode(latin1('a,b\n1,x\xc3\n2,\xc3\xa9\n'), {}, { tuning });
    t.strictSame(texts(first), ['xÃ', 'é']);
    const later = await decode(latin1('a,b\n1,\xc3\xa9\n2,x\xc3\n3,\xc3\xa9\n'), {}, { tuning });
    t.strictSame([texts(later), refusals(later)], [['é', 'é'], [[3, '2,x\\xc3']]]);
  }
});

t.test('a stored cursor goes on in the encoding that it names', async (t) => {
  const resume = async (state) => {
    const cursor = { offset: 3, line: 1, state: { format: 'json', ...state } };
    return texts(
      await decode({ bytes: latin1('{}\n{"b":"\xc3\xa9"}\n{"b":"\x80"}\n'), cursor }, {}, { tuning: EXACT }),
    );
  };
  t.strictSame(await resume({ fellBack: true }), ['é', '€']);
  t.strictSame(await resume({ encoding: 'utf-8' }), ['é']);
  t.strictSame(await resume({ encoding: 'windows-1252' }), ['Ã©', '€']);
});

t.test('named encodings follow the WHATWG tables, and a character outside them is a reject', async (t) => {
  const read = (encoding, bytes) => decode(latin1(`{"b":"${bytes}"}\n`), { encoding });
  t.strictSame(texts(await read('euc-kr', '\x8c\x63')), ['똠'], "Windows' extension of EUC-KR");
  t.strictSame(texts(await read('big5', '\x9d\xef')), ['嘅'], "Hong Kong's extension of Big5");
  const userDefined = await read('euc-kr', '\xc9\xa1');
  t.strictSame([userDefined.rows, refusals(userDefined)], [[], [[1, '{"b":"\\xc9\\xa1"}']]]);
});

t.test('the decoder that SQL uses reads Windows-1252 rightly, in one piece or as a stream', async (t) => {
  for (const stream of [false, true]) t.equal(textDecoder('cp1252').decode(latin1('\x80\xe9'), { stream }), '€é');
});

t.test('bytes that are not valid cost only their record, and the reason names the option', async (t) => {
  const cyrillic = Buffer.from('a,b\n1,\xcf\xf0\xe8\xe2\xe5\xf2\n', 'latin1');
  t.match((await decode(cyrillic)).rejects, [{ text: '1,\\xcf\\xf0', reason: 'set encoding' }]);
  t.strictSame(values(await decode(cyrillic, { encoding: 'windows-1251' })), [[1, 'Привет']]);
  const spoilt = Buffer.concat([Buffer.from('a,b\n1,é\n2,'), Buffer.of(0xe9, 10)]);
  t.match((await decode(spoilt)).rejects, [{ line: 3, reason: 'not valid UTF-8' }]);
  t.strictSame(values(await decode(Buffer.from('{"a":"\x95\x5c"}\n', 'latin1'), { encoding: 'Shift_JIS' })), [['表']]);
});
