# This configuration chains four streams in one daemon. Files go into a raw table and from there into a deduplicated
# table, which feeds per-minute averages and each device's latest state. To try it, run:
#
#   silt serve --config examples/pipeline.yaml --data-dir ./data
#   silt simulate ./data/inbox
#   silt sql --url http://127.0.0.1:8080 "SELECT * FROM latest"
streams:
  raw:
    source:
      path: /inbox
      schema: >-
        device STRING NOT NULL, site STRING, time TIMESTAMP NOT NULL, status STRING,
        temperature DOUBLE, humidity DOUBLE, battery DOUBLE
    query: SELECT *, _metadata.file_name AS file FROM source
    sink: { path: /delta/raw, table: raw }

  # A device that gets no acknowledgement sends its reading again, so this stream drops the duplicates.
  readings:
    source: { path: /delta/raw, format: delta }
    watermark: { column: time, delay: 10 minutes }
    dropDuplicates: [device, time]
    query: SELECT * EXCEPT (file), to_date(time) AS day FROM source
    sink: { path: /delta/readings, table: readings, partitionBy: [day] }

  # Each minute's average is written once, after a reading arrives that is ten minutes past the end of that minute.
  per-minute:
    source: { path: /delta/readings, format: delta }
    watermark: { column: time, delay: 10 minutes }
    query: >-
      SELECT window.start AS minute, device, count(*) AS readings, avg(temperature) AS temperature
      FROM source
      GROUP BY window(time, '1 minute'), device
    sink: { path: /delta/per_minute, table: per_minute }

  latest:
    source: { path: /delta/readings, format: delta }
    query: SELECT device, site, time, status, temperature, battery FROM source
    sink: { path: /delta/latest, table: latest, mergeKeys: [device], sequenceBy: time }
