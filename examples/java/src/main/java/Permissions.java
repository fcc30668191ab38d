import static java.util.concurrent.TimeUnit.SECONDS;

import ditcache.v1.EntryCacheGrpc;
import ditcache.v1.GetUserRequest;
import ditcache.v1.Operation;
import ditcache.v1.PipelineRequest;
import ditcache.v1.PipelineResponse;
import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.StatusException;
import io.grpc.stub.BlockingClientCall;
import io.grpc.stub.MetadataUtils;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** Permission checks over one Pipeline stream. See docs/identity.md for how to run it. */
public record Permissions(BlockingClientCall<PipelineRequest, PipelineResponse> stream) {
  private static final String EDITORS = "cn=wiki-editors,ou=groups,dc=example,dc=com";

  /** Answers come in the order of the requests, so threads that share a stream take turns. */
  synchronized boolean isMember(String name, String groupDn) throws InterruptedException, StatusException {
    // "1.1" asks for no attributes, so the user's entry need not be read.
    var check = GetUserRequest.newBuilder().setName(name).addAttributes("1.1").addAmongGroups(groupDn);
    stream.write(PipelineRequest.newBuilder().addOperations(Operation.newBuilder().setGetUser(check)).build());
    PipelineResponse response;
    try {
      response = stream.read();
    } catch (InterruptedException interrupted) {
      // Otherwise the next check would take this one's answer for its own.
      stream.cancel("interrupted", interrupted);
      throw interrupted;
    }
    if (response == null) {
      throw Status.UNAVAILABLE.withDescription("the sidecar ended the stream").asException();
    }
    var result = response.getResults(0);
    if (result.hasFailure()) {
      var failure = result.getFailure();
      throw Status.fromCodeValue(failure.getCode()).withDescription(failure.getMessage()).asException();
    }
    // For an unknown name, the user is unset and this is false.
    return result.getGetUser().getUser().getIsMember();
  }

  public static void main(String[] args) throws IOException, InterruptedException, StatusException {
    var headers = new Metadata();
    var tokenFile = System.getenv().getOrDefault("DITCACHE_TOKEN_FILE", "");
    if (!tokenFile.isEmpty()) {
      var token = Files.readString(Path.of(tokenFile)).strip();
      headers.put(Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER), "Bearer " + token);
    }
    var address = System.getenv().getOrDefault("DITCACHE_ADDRESS", "localhost:50051");
    var channel = Grpc.newChannelBuilder(address, InsecureChannelCredentials.create())
        .intercept(MetadataUtils.newAttachHeadersInterceptor(headers))
        .build();

    try {
      var stub = EntryCacheGrpc.newBlockingV2Stub(channel).withDeadlineAfter(10, SECONDS);
      var permissions = new Permissions(stub.pipeline());
      for (var name : List.of("ada", "mei", "nobody")) {
        System.out.println(name + ": " + (permissions.isMember(name, EDITORS) ? "allowed" : "denied"));
      }
    } finally {
      channel.shutdownNow();
    }
  }
}
