- name: signs the id, the time and the body
  config: &config
    url: https://hooks.example/scans
    eventType: scan.published
    signingKey: ${secret.key}
    securityConfig: { secretArn: "stepwell:hooks" }
    fieldMappings:
      - { source: asset.assetName, target: title }
  secrets:
    hooks: { key: whsec_bWFkZS11cCBzaWduaW5nIGtleQ== }
  answers:
    - status: 204
  expect:
    requests:
      - body: { type: scan.published, data: { title: Pier 4 } }
        headers:
          webhook-id: msg_2c69675526589101dfe8edc3351858a9
          webhook-timestamp: "1767225600"
          webhook-signature: v1,BVCeWKfEe+LY4XTwUFkmtsLrcpvlEFO684umveFN44g=

- name: sends nothing with a key that is not base64
  config: *config
  secrets:
    hooks: { key: not a key }
  expect:
    error: { kind: invalid-config, code: SecretMalformed }
    requests: []
