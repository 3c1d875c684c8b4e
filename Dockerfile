# The static binary and the usual certificate authorities, with no shell.
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY cmd cmd
COPY internal internal
ARG TARGETOS TARGETARCH VERSION
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w ${VERSION:+-X main.version=$VERSION}" -o /nuthatch ./cmd/nuthatch

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /nuthatch /usr/bin/nuthatch
COPY packaging/nuthatch.yml /etc/nuthatch/nuthatch.yml
USER 65532:65532
ENTRYPOINT ["/usr/bin/nuthatch"]
CMD ["-c", "/etc/nuthatch/nuthatch.yml"]
