"""What Spark answers to a query, in the form that test/support/queries.js gives to Silt's answers."""
import math
import re

from pyspark.errors import PySparkException
from pyspark.sql import types as T


def plain(value, kind):
    if value is None:
        return None
    if isinstance(kind, T.ArrayType):
        return [plain(each, kind.elementType) for each in value]
    if isinstance(kind, T.MapType):
        pairs = [[plain(key, kind.keyType), plain(each, kind.valueType)] for key, each in value.items()]
        # Python's copy of a map has lost its order.
        return sorted(pairs, key=lambda pair: str(pair[0]))
    if isinstance(kind, T.StructType):
        return [plain(each, field.dataType) for each, field in zip(value, kind.fields)]
    if isinstance(kind, (T.FloatType, T.DoubleType)):
        return value if math.isfinite(value) else str(value).replace("nan", "NaN").replace("inf", "Infinity")
    if isinstance(kind, T.DecimalType):
        return format(value, f".{kind.scale}f")
    if isinstance(kind, (T.TimestampType, T.TimestampNTZType)):
        return value.isoformat(timespec="microseconds")
    if isinstance(kind, T.BinaryType):
        return bytes(value).hex()
    return str(value) if isinstance(kind, (T.LongType, T.DateType)) else value


def fetchable(column, kind):
    """Python cannot hold every interval, nor a timestamp in the year 1, so those are fetched as text."""
    if kind.startswith("timestamp"):
        return f"""date_format({column}, "yyyy-MM-dd'T'HH:mm:ss.SSSSSS")"""
    return f"string({column})" if kind.startswith("interval") else column


def answer(spark, query, params=None):
    try:
        frame = spark.sql(query, args=params)
        columns = [[field.name, field.dataType.simpleString()] for field in frame.schema]
        names = [f"c{i}" for i in range(len(columns))]
        values = [fetchable(name, kind) for name, (_, kind) in zip(names, columns)]
        if values != names:
            frame = frame.toDF(*names).selectExpr(*values)
        return {"columns": columns, "rows": [plain(row, frame.schema) for row in frame.collect()]}
    except PySparkException as error:
        return {"error": (error.getCondition() or type(error).__name__).split(".")[0]}
    except Exception as error:
        # Some errors reach Python with their class only in their text.
        named = re.search(r"\[([A-Z_]{5,})[].]", str(error))
        return {"error": named[1] if named else type(error).__name__}
