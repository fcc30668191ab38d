import { type Server, type ServerWritableStream, status } from "@grpc/grpc-js";
import {
  type HealthCheckRequest,
  type HealthCheckResponse,
  type HealthServer,
  HealthService,
  HealthCheckResponse_ServingStatus as ServingStatus,
} from "../../gen/health/v1/health.js";

/**
 * gRPC's standard health service. The grpc-health-check package is not used, because it loads a parser of `.proto` files,
 * which would add 5 MiB to every sidecar.
 */
export class Health {
  private servingStatus: ServingStatus = ServingStatus.SERVING;
  private readonly watches = new Set<ServerWritableStream<HealthCheckRequest, HealthCheckResponse>>();

  constructor(private readonly serviceNames: readonly string[]) {}

  addToServer(server: Server): void {
    const handlers: HealthServer = {
      check: ({ request: { service } }, reply) =>
        this.serviceNames.includes(service)
          ? reply(null, { status: this.servingStatus })
          : reply({ code: status.NOT_FOUND, details: `Health status unknown for service ${service}` }),
      list: (_, reply) =>
        reply(null, {
          statuses: Object.fromEntries(this.serviceNames.map((name) => [name, { status: this.servingStatus }])),
        }),
      watch: (call) => {
        if (!this.serviceNames.includes(call.request.service))
          return void call.write({ status: ServingStatus.SERVICE_UNKNOWN });
        this.watches.add(call);
        call.on("cancelled", () => this.watches.delete(call));
        call.write({ status: this.servingStatus });
      },
    };
    server.addService(HealthService, handlers);
  }

  stopServing(): void {
    this.servingStatus = ServingStatus.NOT_SERVING;
    for (const call of this.watches) call.write({ status: this.servingStatus });
  }
}
