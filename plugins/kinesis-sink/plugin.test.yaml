- name: puts a key's next record only after the one that was refused
  properties: { stream: readings, key.fields: message }
  fields: { id: BIGINT, message: STRING }
  records: [{ id: 1, message: a }, { id: 2, message: a }]
  answers:
    - body: { Records: [{ ErrorCode: InternalFailure }] }
    - { body: { Records: [{ SequenceNumber: "4953" }] }, repeat: true }
  expect:
    requests:
      - &first { body: { Records: [{ PartitionKey: a, Data: eyJpZCI6MSwibWVzc2FnZSI6ImEifQ== }] } }
      - *first
      - { body: { Records: [{ PartitionKey: a, Data: eyJpZCI6MiwibWVzc2FnZSI6ImEifQ== }] } }

- name: a check finds a stream that would lose the order
  call: check
  properties: { stream: readings, key.fields: id, sink.record.max-size: 2MB }
  answers:
    - body:
        StreamDescriptionSummary:
          StreamARN: arn:aws:kinesis:eu-west-1:111122223333:stream/readings
          RetentionPeriodHours: 24
          StreamCreationTimestamp: 1.7E9
          MaxRecordSizeInKiB: 1024
          RecordDistributionStrategy: AUTO
    - { status: 400, body: { __type: ValidationException } }
  expect:
    problems: [{ property: sink.record.max-size }, { property: stream }]
