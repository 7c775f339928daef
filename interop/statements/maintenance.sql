CREATE TABLE log USING DELTA PARTITIONED BY (zone) AS SELECT 1 AS id, 'a' AS zone UNION ALL SELECT 2, 'b';
INSERT INTO log SELECT 3, 'a';
INSERT INTO log SELECT 4, 'b';
-- compare:
OPTIMIZE log WHERE zone = 'a';
-- compare: numFiles
DESCRIBE DETAIL log;
-- fails
OPTIMIZE log WHERE id = 1;
-- fails
OPTIMIZE log ZORDER BY (zone);
-- compare:
OPTIMIZE log ZORDER BY (id);
SELECT * FROM log;
-- compare: num_of_files_after_restore, num_removed_files, num_restored_files
RESTORE TABLE log TO VERSION AS OF 1;
SELECT * FROM log;
-- fails: VERSION_NOT_FOUND
RESTORE log VERSION AS OF 99;
-- compare: version, operation, operationParameters
DESCRIBE HISTORY log;
-- fails
VACUUM log RETAIN 0 HOURS;
VACUUM log DRY RUN;
SET spark.databricks.delta.retentionDurationCheck.enabled = false;
-- compare:
VACUUM log RETAIN 0 HOURS DRY RUN;
-- compare:
VACUUM log RETAIN 0 HOURS;
SELECT * FROM log;
-- compare: operation
DESCRIBE HISTORY log LIMIT 2;
