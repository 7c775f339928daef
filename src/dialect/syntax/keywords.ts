/** Words that cannot start an expression. Spark reserves almost nothing, so columns may be called `end` or `order`. */
export const NEVER_AN_OPERAND = new Set(['SELECT', 'FROM', 'WHERE']);

/** Words that end a select item or a table. They count as an alias only after AS. */
export const CLAUSE_WORDS = new Set(
  `ANTI CLUSTER CROSS DISTRIBUTE EXCEPT FROM FULL GROUP HAVING INNER INTERSECT JOIN LATERAL LEFT LIMIT MINUS NATURAL
   OFFSET ON ORDER PIVOT QUALIFY RIGHT SELECT SEMI SET SORT TABLESAMPLE UNION UNPIVOT USING WHEN WHERE WINDOW WITH`.split(
    /\s+/,
  ),
);
