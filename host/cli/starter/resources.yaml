kind: connector
metadata: { name: catalogue }
spec_version: v1
spec: { file: connector.json }
---
kind: template
metadata: { name: scans }
spec_version: v1
spec: { permittedConnectorIds: [catalogue] }
---
kind: project
metadata: { name: harbour }
spec_version: v1
spec: { permittedTemplateIds: [scans] }
