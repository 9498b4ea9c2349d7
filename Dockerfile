# Any image with Go on its PATH and CA roots at the path below will do; it needs
# no shell. .ci/builder-image makes one where no registry is within reach.
ARG BUILDER=golang:1.27
# The binary is static, so it needs nothing of its base.
ARG BASE=scratch

FROM ${BUILDER} AS build
ENV CGO_ENABLED=0
# Without a shell, this is how to make an empty directory.
WORKDIR /out/state
WORKDIR /src
COPY go.mod go.sum ./
RUN ["go", "mod", "download"]
COPY . .
# What cairn --version says. Without a shell, only ENV can expand it.
ARG VERSION
ENV GOFLAGS="-trimpath '-ldflags=-s -w -X main.release=${VERSION}'"
RUN ["go", "build", "-o", "/out/cairn", "./cmd/cairn"]

FROM ${BASE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/cairn /usr/local/bin/
# ACME keeps its keys here. A new volume that is mounted on it takes its owner.
COPY --from=build --chown=65532:65532 /out/state /var/lib/cairn
ENV STATE_DIRECTORY=/var/lib/cairn
# Numeric, so that Kubernetes can verify runAsNonRoot without a passwd file.
USER 65532:65532
EXPOSE 8080
# A node whose seeds do not answer is ready after ten seconds.
HEALTHCHECK --interval=5s --timeout=6s --start-period=15s CMD ["cairn", "health"]
ENTRYPOINT ["cairn"]
CMD ["serve"]
