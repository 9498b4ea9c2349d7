# Any image with Go on its PATH and CA roots at the path below will do; it needs
# no shell. .ci/builder-image makes one where no registry is within reach.
ARG BUILDER=golang:1.26

FROM ${BUILDER} AS build
ENV CGO_ENABLED=0
WORKDIR /src
COPY go.mod go.sum ./
RUN ["go", "mod", "download"]
COPY . .
RUN ["go", "build", "-trimpath", "-ldflags=-s -w", "-o", "/out/cairn", "./cmd/cairn"]

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/cairn /cairn
# Numeric, so that Kubernetes can verify runAsNonRoot without a passwd file.
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["/cairn"]
CMD ["serve"]
