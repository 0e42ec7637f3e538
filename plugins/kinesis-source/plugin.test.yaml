# Each call is `POST aws://kinesis/`, so one answer has what all of them give.
- name: reads a closed shard to its end
  properties: { stream: readings, scan.stream.initpos: TRIM_HORIZON }
  fields: { id: BIGINT }
  answers:
    - repeat: true
      body:
        StreamDescriptionSummary:
          StreamARN: arn:aws:kinesis:eu-west-1:111122223333:stream/readings
          RetentionPeriodHours: 24
          StreamCreationTimestamp: 1.7E9
        Shards: [{ ShardId: shardId-000000000000 }]
        ShardIterator: AAAA
        Records:
          - { SequenceNumber: "4953", ApproximateArrivalTimestamp: 1.767225599E9, PartitionKey: a, Data: eyJpZCI6MX0= }
          - { SequenceNumber: "4960", ApproximateArrivalTimestamp: 1.767225599E9, Data: eyJpZCI6Mn0= }
  expect:
    records: [{ id: 1 }, { id: 2 }]
