http: { enabled: false }
logger: { level: ERROR }
metrics: { none: {} }
input:
  http_server: { address: "127.0.0.1:${PORT}", path: /v1/projects/bench/assets, timeout: 60s }
pipeline:
  processors:
    - mapping: |
        meta number = this.assetName
        root.mapped0 = this.metadataAttributes.field0
        root.mapped1 = this.metadataAttributes.field1
        root.mapped2 = this.metadataAttributes.field2
        root.mapped3 = this.metadataAttributes.field3
        root.mapped4 = this.metadataAttributes.field4
        root.mapped5 = this.metadataAttributes.field5
        root.mapped6 = this.metadataAttributes.field6
        root.mapped7 = this.metadataAttributes.field7
        root.mapped8 = this.metadataAttributes.field8
        root.mapped9 = this.metadataAttributes.field9
output:
  http_client:
    url: "http://${RECEIVER}/${! @number }"
    verb: POST
    headers: { Content-Type: application/json }
    max_in_flight: 64
