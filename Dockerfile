# Untested: no Docker engine was at hand. `make package` builds what is tested.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --locked --release --package stepwell

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
  && useradd --system --create-home --home-dir /var/lib/stepwell stepwell
COPY --from=build /source/target/release/stepwell /usr/bin/
USER stepwell
VOLUME /var/lib/stepwell
ENV STEPWELL_DATA=/var/lib/stepwell/data STEPWELL_LISTEN=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["stepwell"]
CMD ["serve"]
