import static java.util.concurrent.TimeUnit.SECONDS;

import ditcache.v1.ClearSubtreeRequest;
import ditcache.v1.Entry;
import ditcache.v1.EntryAttribute;
import ditcache.v1.EntryCacheGrpc;
import ditcache.v1.EntryCacheGrpc.EntryCacheBlockingStub;
import ditcache.v1.GetEntryRequest;
import ditcache.v1.PutEntryRequest;
import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.Metadata;
import io.grpc.stub.MetadataUtils;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.function.Function;

/** Cache-aside with ditcache. See docs/calling.md for how to run it. */
public record CacheAside(EntryCacheBlockingStub stub) {
  private static final String STAFF = "ou=staff,dc=example,dc=com";

  Entry getOrLoad(String dn, Function<String, Entry> load) {
    var found = call().getEntry(GetEntryRequest.newBuilder().setDn(dn).build());
    if (found.hasCached()) {
      System.out.println("hit");
      return found.getCached().getEntry();
    }

    var entry = load.apply(dn);
    // With the miss's token, the sidecar refuses the entry if it changed while we were loading it.
    var put = call().putEntry(PutEntryRequest.newBuilder().setEntry(entry).setFillToken(found.getFillToken()).build());
    System.out.println("miss: " + put.getOutcome());
    return entry;
  }

  void clearSubtree(String baseDn) {
    var cleared = call().clearSubtree(ClearSubtreeRequest.newBuilder().setBaseDn(baseDn).build());
    System.out.println("cleared: " + cleared.getRemovedCount());
  }

  /** A deadline runs from the moment it is set, so each call gets its own. */
  private EntryCacheBlockingStub call() {
    return stub.withDeadlineAfter(10, SECONDS);
  }

  /** Stands for your LDAP or database query. */
  static Entry readDirectory(String dn) {
    var mail = EntryAttribute.newBuilder().setName("mail").addValues("grace@example.com");
    return Entry.newBuilder().setDn(dn).addAttributes(mail).build();
  }

  public static void main(String[] args) throws IOException {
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
      var cache = new CacheAside(EntryCacheGrpc.newBlockingStub(channel));

      cache.getOrLoad("uid=grace," + STAFF, CacheAside::readDirectory);
      var grace = cache.getOrLoad("UID=Grace, OU=Staff, DC=Example, DC=com", CacheAside::readDirectory);
      System.out.println("mail: " + grace.getAttributes(0).getValues(0));
      cache.clearSubtree(STAFF);

      Function<String, Entry> readDuringAChange = dn -> {
        var entry = readDirectory(dn);
        cache.clearSubtree(STAFF);
        return entry;
      };
      cache.getOrLoad("uid=grace," + STAFF, readDuringAChange);
    } finally {
      channel.shutdownNow();
    }
  }
}
