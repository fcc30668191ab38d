version: v2
clean: true
inputs:
  - directory: ../../proto
managed:
  enabled: true
  override:
    # Your module's path, then the `out` folder.
    - file_option: go_package_prefix
      value: example.com/cacheaside/gen
plugins:
  - local: [go, tool, protoc-gen-go]
    out: gen
    opt: paths=source_relative
  - local: [go, tool, protoc-gen-go-grpc]
    out: gen
    opt: paths=source_relative
