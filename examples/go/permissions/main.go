// Permission checks over one Pipeline stream. See docs/identity.md for how to run it.
package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	pb "example.com/cacheaside/gen/ditcache/v1"
)

const editors = "cn=wiki-editors,ou=groups,dc=example,dc=com"

// isMember makes one check. Answers come in the order of the requests, so give each goroutine its own stream.
func isMember(stream pb.EntryCache_PipelineClient, name, groupDN string) (bool, error) {
	operation := &pb.Operation{Kind: &pb.Operation_GetUser{GetUser: &pb.GetUserRequest{
		Key:         &pb.GetUserRequest_Name{Name: name},
		Attributes:  []string{"1.1"}, // No attributes, so the user's entry need not be read.
		AmongGroups: []string{groupDN},
	}}}
	// io.EOF means that the stream has ended, and Recv then says why.
	if err := stream.Send(&pb.PipelineRequest{Operations: []*pb.Operation{operation}}); err != nil && err != io.EOF {
		return false, err
	}
	response, err := stream.Recv()
	if err != nil {
		return false, err
	}
	result := response.Results[0]
	if failure := result.GetFailure(); failure != nil {
		return false, status.Error(codes.Code(failure.Code), failure.Message)
	}
	// For an unknown name, the user is nil and this is false.
	return result.GetGetUser().GetUser().GetIsMember(), nil
}

func main() {
	address := cmp.Or(os.Getenv("DITCACHE_ADDRESS"), "localhost:50051")
	connection, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(err)
	defer connection.Close()

	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if tokenFile := os.Getenv("DITCACHE_TOKEN_FILE"); tokenFile != "" {
		token, err := os.ReadFile(tokenFile)
		check(err)
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+strings.TrimSpace(string(token)))
	}
	stream, err := pb.NewEntryCacheClient(connection).Pipeline(ctx)
	check(err)

	for _, name := range []string{"ada", "mei", "nobody"} {
		allowed, err := isMember(stream, name, editors)
		check(err)
		if allowed {
			fmt.Println(name + ": allowed")
		} else {
			fmt.Println(name + ": denied")
		}
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
