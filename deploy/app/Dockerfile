ARG BUILDER=golang:1.27

FROM ${BUILDER} AS build
ENV CGO_ENABLED=0
WORKDIR /app
COPY main.go .
RUN ["go", "build", "-trimpath", "-ldflags=-s -w", "-o", "/out/app", "main.go"]

FROM scratch
COPY --from=build /out/app /
USER 65532:65532
EXPOSE 3000
ENTRYPOINT ["/app"]
