- name: gives a FIFO queue a group and the step's key
  config: &config
    queueUrl: https://sqs.eu-west-1.amazonaws.com/123456789012/scans.fifo
    groupId: ${asset.assetId}
    fieldMappings:
      - { source: asset.assetName, target: title }
  answers:
    - body: { MessageId: m-1 }
  expect:
    requests:
      - url: aws://sqs/
        headers: { x-amz-target: AmazonSQS.SendMessage }
        body: { MessageBody: '{"title":"Pier 4"}', MessageGroupId: asset-1 }
    response: { messageId: m-1 }

- name: tries again when AWS throttles with a 400
  config: *config
  answers:
    - { status: 400, body: { __type: "com.amazonaws.sqs#RequestThrottled" } }
    - body: { MessageId: m-2 }
  expect:
    response: { messageId: m-2 }

- name: fails with AWS's own code
  config: *config
  answers:
    - { status: 400, body: { __type: "com.amazonaws.sqs#QueueDoesNotExist" } }
  expect:
    error: { kind: permanent, code: QueueDoesNotExist }
