// The parts of /v1/openapi.json that the console reads.

export type Scope = "read" | "write" | "admin";
export type Values = Record<string, unknown>;
export type Page<T> = { items: T[]; nextToken?: string };
export type Failure = { code: string; message: string };
export type Finding = {
  pointer: string;
  isKey?: boolean;
  severity: "error" | "warning";
  message: string;
  help: string;
};
export type Applied = { results: { result: string }[]; warnings: Finding[] };

export type Exchange = {
  method: string;
  url: string;
  headers: Record<string, string>;
  body?: string;
  status?: number;
  responseBody?: string;
  durationMs: number;
};

export type Step = {
  number: number;
  stepType: string;
  description?: string;
  status: string;
  tries: number;
  error?: Failure;
  durationMs: number;
  requests: Exchange[];
  logs: { level: string; message: string }[];
  lookup?: { source: string; recordsRead: number; matched: number; unmatched: number; unmatchedExamples: string[] };
  details?: Record<string, string>;
  skippedBecause?: string;
  onFailure?: boolean;
  items?: { total: number; succeeded: number; skipped: number; failed: number; failures: Failure[] };
};

export type Outcome = { invocationId: string; status: string; error?: Failure; warnings: string[]; steps?: Step[] };

export type Invocation = Outcome & {
  connectorId: string;
  connectorName: string;
  connectorVersion: number;
  lifecycleId: string;
  event: string;
  projectId?: string;
  assetId?: string;
  streamId?: string;
  filePath?: string;
  createdAt: string;
  startedAt?: string;
  endedAt?: string;
  waitingFor?: string;
  nextTryAt?: string;
  overtakenBy?: string;
  replayable?: boolean;
  context?: Values;
};

export type Parameter = {
  type?: string;
  description?: string;
  required?: boolean;
  default?: unknown;
  allowedValues?: unknown[];
  multipleValues?: boolean;
};

export type Trigger = {
  resources?: string[];
  events?: string[];
  dependsOn?: string[];
  stream?: string;
  schedule?: unknown;
  webhook?: unknown;
  bind?: Values;
  parameterDefinitions?: Record<string, Parameter>;
};

export type ConnectorConfig = { triggers?: Trigger[]; resources?: Record<string, { discover?: unknown }> };

export type Connector = {
  connectorId: string;
  connectorName: string;
  description?: string;
  status: string;
  health: string;
  missed: number;
  failed: number;
  backlog: number;
  problems: string[];
  warnings: string[];
  direction?: string;
  default: boolean;
  version: number;
  connectorConfig: ConnectorConfig;
  schedules?: { times: string; nextAt?: string }[];
  outages?: string[];
};

export type BatchOperation = {
  batchOperationId: string;
  kind: "retry" | "cancel" | "backfill";
  dryRun: boolean;
  status: string;
  counts: Record<
    "total" | "done" | "queued" | "cancelled" | "overtaken" | "filteredOut" | "skipped" | "kept",
    number
  > & { keptBecause?: string };
  error?: string;
  createdAt: string;
};

export type Replayed = { replayed: number; overtaken?: number; filteredOut?: number; keptBecause?: string };

export type Template = {
  templateId: string;
  templateName: string;
  description?: string;
  permittedConnectorIds: string[];
};
export type Provenance = { type: string; invocationId?: string; connectorId?: string; source?: string; row?: unknown };
export type Metadata = { metadataAttributes: Values; provenance: Record<string, Provenance>; suggestions?: Values };
export type Project = Metadata & {
  projectId: string;
  projectName: string;
  description?: string;
  permittedTemplateIds?: string[];
};
export type AssetSummary = Metadata & {
  assetId: string;
  assetName: string;
  projectId: string;
  templateId?: string;
  updatedAt: string;
};
export type Asset = AssetSummary & { files: StoredFile[]; derivedFiles: StoredFile[] };

export type StoredFile = Metadata & {
  fileId: string;
  path: string;
  name: string;
  size: number;
  type: string;
  hash: string;
  preview?: boolean;
  derivedFromId?: string;
};

export type ProvidedField = { name: string; resource: string; type: string; label: string; dependsOn: string[] };
export type Link = {
  connectorId: string;
  connectorName: string;
  displayName?: string;
  displayId?: string;
  deepLinkUrl?: string;
};
export type Secret = {
  secretId: string;
  secretName: string;
  description?: string;
  hasValue: boolean;
  updatedAt: string;
};

export type Schema = {
  description?: string;
  type?: string | string[];
  enum?: unknown[];
  properties?: Record<string, Schema>;
  items?: Schema;
  required?: string[];
};

export type Plugin = {
  pluginName: string;
  origin: string;
  limits: Values;
  component: {
    version: string;
    digest: string;
    size: number;
    role: string;
    imports: string[];
    needs: Values;
    stepTypes: {
      type: string;
      reaches: { field: string; destination: string; operations?: string[] }[];
      features: string[];
      schema: Schema;
      examples: unknown[];
    }[];
  };
};

export type Field = { name: string; kind?: string; type?: string; expression?: string };

/** A resource as `stepwell apply` takes it. */
export type Resource<Spec = Values, Status = unknown> = {
  kind: string;
  metadata: { name: string; description?: string };
  spec_version: string;
  spec: Spec;
  status?: Status;
};

export type Stream = Resource<
  {
    schema_v2: {
      fields: Field[];
      constraints?: { primary_key?: string[] };
      watermarks?: { name: string; expression: string }[];
    };
  },
  { records: number; records_ever: number; bytes: number; end_offset: number; set_aside: number }
>;

/** A connection or a pipeline. */
export type Task = Resource<
  {
    connector?: string;
    type?: string;
    sql?: string;
    execution?: unknown;
    stream_name?: string;
    stream_mappings?: { stream_name: string }[];
  },
  {
    target_state: string;
    actual_state: string;
    last_runtime_error?: Failure;
    failing_since?: string | null;
    active_version?: number;
    streams: unknown[];
    metrics: {
      records: number;
      lag: number;
      lag_ms?: number;
      lag_bytes?: number;
      records_out?: number;
      late_records?: number;
      state_bytes?: number;
    };
  }
>;

export type ConnectionCheck = {
  problems: { stream: string | null; property: string | null; cause: string; fix: string }[];
  isFarSideChecked: boolean;
};

export type Sample = {
  time: string;
  seconds: number;
  succeeded: number;
  failed: number;
  meanLatencyMs?: number;
  backlog: number;
};

export type Overview = {
  samples: Sample[];
  connectors: { connectorId: string; backlog: number; lastEnded?: Invocation }[];
  pipelines: { name: string; inputs: string[]; output: string }[];
};
