use stepwell_sdk::net::Socket;
use stepwell_sdk::prelude::*;
use stepwell_sdk::records::{self, Decoder};
use stepwell_sdk::source::{Discovered, KnownSplit, Plan, Polled, Resource, Source, Split};
use stepwell_sdk::{Connector, Feature, Problem, Settings, StreamField, entries};

stepwell_sdk::sources!(
    Connector::source("lines", open_lines)
        .features(&[Feature::SharedInstance, Feature::Check, Feature::Discover, Feature::Forget, Feature::ExactlyOnce])
        .metadata("number", "BIGINT NOT NULL")
        .example(r#"{"hostname": "feed.example", "port": "7000", "topic": "a"}"#),
    Connector::source("files", open_files)
        .features(&[Feature::Splits, Feature::ExactlyOnce])
        .aws_operations(&["s3:GetObject", "s3:ListBucket"])
        .example(r#"{"bucket": "archive", "format": "csv"}"#),
);

fn count_in(state: Option<Vec<u8>>) -> u64 {
    state.and_then(|state| String::from_utf8(state).ok()?.parse().ok()).unwrap_or(0)
}

#[derive(Deserialize, JsonSchema)]
struct LinesProperties {
    hostname: field::TcpHost,
    topic: String,
    #[serde(rename = "format")]
    _format: Option<String>,
}

/// Each read gives whole lines of `NUMBER MAPPING PAYLOAD`.
struct Lines {
    id: String,
    hostname: field::TcpHost,
    topics: Vec<String>,
    decoders: Vec<Decoder>,
    socket: Option<Socket>,
    last: u64,
    owes_answer: bool,
}

fn open_lines(settings: Settings<LinesProperties>) -> Result<Lines, Problem> {
    let (mut topics, mut decoders) = (Vec::new(), Vec::new());
    for (mapping, index) in settings.mappings()?.into_iter().zip(0..) {
        decoders.push(Decoder::open(index, &mapping.format)?);
        topics.push(mapping.properties.topic);
    }
    let (id, hostname, last) = (settings.id, settings.properties.hostname, count_in(settings.state));
    Ok(Lines { id, hostname, topics, decoders, socket: None, last, owes_answer: false })
}

impl Lines {
    fn take(&mut self, line: &str) -> Result<()> {
        let unreadable = || Failure::permanent("UnexpectedAnswer", "the feed has sent something else than a line");
        let [number, mapping, payload] = line.splitn(3, ' ').collect::<Vec<_>>()[..] else { return Err(unreadable()) };
        let number: u64 = number.parse().map_err(|_| unreadable())?;
        let mapping: usize =
            mapping.parse().ok().filter(|index| *index < self.decoders.len()).ok_or_else(unreadable)?;
        self.owes_answer = true;
        if number <= self.last {
            return Ok(());
        }
        self.last = number;
        let metadata = json!({ "number": number }).to_string();
        match payload {
            "sealed" => records::set_aside(mapping as u32, payload.as_bytes(), "it is sealed; send it open"),
            "blank" => records::emit(mapping as u32, r#"{"id": 0}"#, Some(&metadata)),
            _ => self.decoders[mapping].emit_message(&format!("line {number}"), payload.as_bytes(), Some(&metadata)),
        }
    }
}

impl Source for Lines {
    fn poll(&mut self) -> Result<Polled> {
        let socket = match &mut self.socket {
            Some(socket) => socket,
            none => {
                let socket = Socket::connect(&self.hostname, &json!({}))?;
                socket.wake_on_data();
                socket.keep_alive(b"PING\n", 30_000);
                socket.send(format!("SUB {}\n", self.topics.join(",")).as_bytes())?;
                none.insert(socket)
            }
        };
        let bytes = socket.read_within(65_536, 0)?.ok_or_else(|| socket.closed())?;
        for line in String::from_utf8_lossy(&bytes).lines() {
            self.take(line)?;
        }
        records::set_lag(0, Some(7), None);
        records::set_lag_bytes(0, 5_000_000_000);
        entries::append("all", format!("{},", self.last).as_bytes())?;
        entries::set("last", self.last.to_string().as_bytes())?;
        let kept = [entries::get("all")?, entries::get("none")?, entries::get("last")?].join(&b'|');
        log::info(format!("kept {}.", String::from_utf8_lossy(&kept)));
        Ok(Polled { events: Vec::new(), state: self.last.to_string().into(), wait_ms: Some(1000) })
    }

    fn committed(&mut self, state: &[u8]) -> Result<()> {
        match &self.socket {
            Some(socket) if std::mem::take(&mut self.owes_answer) => socket.send(&[b"ACK ", state, b"\n"].concat()),
            _ => Ok(()),
        }
    }

    fn check(&mut self) -> Result<Vec<Problem>> {
        Socket::connect(&self.hostname, &json!({}))?;
        Ok(vec![Problem::new("topic", format!("there is no topic {}", self.topics[0]), "make it")])
    }

    fn discover(&mut self, next: Option<String>) -> Result<Discovered> {
        let resource = Resource {
            specifier: [("topic".to_owned(), json!(next.as_deref().unwrap_or("first")))].into_iter().collect(),
            fields: vec![StreamField { name: "id".into(), data_type: "BIGINT NOT NULL".into() }],
            primary_key: vec!["id".into()],
            is_change_stream: true,
        };
        Ok(Discovered { resources: vec![resource], next: next.is_none().then(|| "second".to_owned()) })
    }

    fn forget(&mut self) -> Result<()> {
        Socket::connect(&self.hostname, &json!({}))?.send(format!("DROP {}\n", self.id).as_bytes())
    }
}

#[derive(Deserialize, JsonSchema)]
struct FilesProperties {
    bucket: field::Bucket,
    #[serde(rename = "format")]
    _format: Option<String>,
}

/// Each object is a split, which waits for the one before.
struct Files {
    bucket: field::Bucket,
    split: Option<(String, Value)>,
    decoder: Decoder,
    has_started: bool,
    count: u64,
}

fn open_files(settings: Settings<FilesProperties>) -> Result<Files, Problem> {
    let (split, decoder) = (settings.split(), Decoder::open(0, &settings.format)?);
    Ok(Files {
        bucket: settings.properties.bucket,
        split,
        decoder,
        has_started: false,
        count: count_in(settings.state),
    })
}

impl Source for Files {
    fn list_splits(&mut self, known: Vec<KnownSplit>) -> Result<Plan> {
        for each in &known {
            if let Some(state) = &each.ended_with {
                log::info(format!("{} had {} records", each.split.id, String::from_utf8_lossy(state)));
            }
        }
        let mut add: Vec<Split> = Vec::new();
        for object in aws::s3_list_objects(&self.bucket, "", None)? {
            let after = add.last().map(|earlier| earlier.id.clone()).into_iter().collect();
            add.push(Split { id: object.key, spec: json!({ "etag": object.etag }).to_string(), after });
        }
        add.reverse();
        Ok(Plan { add, forget: Vec::new(), at_once: 0, ask_again_ms: None })
    }

    fn poll(&mut self) -> Result<Polled> {
        if let Some((key, spec)) = self.split.as_ref().filter(|_| !self.has_started) {
            self.decoder.start(key, aws::s3_open_object(&self.bucket, key, spec["etag"].as_str())?);
            self.decoder.skip(self.count)?;
            self.has_started = true;
        }
        let emitted = self.decoder.emit(2, None)?;
        self.count += u64::from(emitted.unwrap_or(0));
        Ok(Polled { events: Vec::new(), state: self.count.to_string().into(), wait_ms: emitted.map(|_| 0) })
    }
}
