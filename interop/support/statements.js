import { normalised } from '../../test/support/statements.js';

/** Spark's answer to each statement, in the form of `askSilt`. `root` is the folder that `$ROOT` stands for. */
export async function askSpark(peer, statements, root) {
  const answers = await peer.run(
    `
    import datetime, decimal, re

    def plain(value):
        if hasattr(value, "asDict"):
            value = value.asDict()
        if isinstance(value, dict):
            return {str(key): plain(each) for key, each in value.items()}
        if isinstance(value, list):
            return [plain(each) for each in value]
        if isinstance(value, datetime.datetime):
            return value.isoformat(timespec="microseconds")
        if isinstance(value, decimal.Decimal):
            return format(value, "f")
        return value

    # VACUUM would otherwise list a table in 10,000 tasks.
    spark().conf.set("spark.sql.sources.parallelPartitionDiscovery.parallelism", 1)

    def answer(statement):
        try:
            frame = spark().sql(statement)
            return {
                "columns": [{"name": each.name, "type": each.dataType.simpleString()} for each in frame.schema],
                "rows": [[plain(value) for value in row] for row in frame.collect()],
            }
        except Exception as error:
            condition = error.getCondition() if hasattr(error, "getCondition") else None
            # Errors often reach Python with their class only in their text.
            named = re.search(r"DELTA_[A-Z_]+", str(error)) or re.search(r"[A-Z]+(_[A-Z]+)+", str(error))
            return {"error": (condition or (named[0] if named else "UNCLASSIFIED")).split(".")[0]}

    result = [answer(statement) for statement in statements]`,
    { statements: statements.map((sql) => sql.replaceAll('$ROOT', root)) },
  );
  const portable = JSON.stringify(answers)
    .replaceAll(root, '$ROOT')
    .replace(/(?<=file:)[^"]*\/spark-warehouse/g, '$WAREHOUSE')
    .replace(/(?<="Owner",")[^"]+/g, '$USER');
  return JSON.parse(portable).map((answer) => (answer.error ? answer : normalised(answer)));
}
