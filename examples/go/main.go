// Cache-aside with ditcache. See docs/calling.md for how to run it.
package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	pb "example.com/cacheaside/gen/ditcache/v1"
)

const staff = "ou=staff,dc=example,dc=com"

type loader func(ctx context.Context, dn string) (*pb.Entry, error)

func getOrLoad(ctx context.Context, cache pb.EntryCacheClient, dn string, load loader) (*pb.Entry, error) {
	found, err := cache.GetEntry(ctx, &pb.GetEntryRequest{Key: &pb.GetEntryRequest_Dn{Dn: dn}})
	if err != nil {
		return nil, err
	}
	if found.Cached != nil {
		fmt.Println("hit")
		return found.Cached.Entry, nil
	}

	entry, err := load(ctx, dn)
	if err != nil {
		return nil, err
	}
	// With the miss's token, the sidecar refuses the entry if it changed while we were loading it.
	put, err := cache.PutEntry(ctx, &pb.PutEntryRequest{Entry: entry, FillToken: found.FillToken})
	if err != nil {
		return nil, err
	}
	fmt.Println("miss:", put.Outcome)
	return entry, nil
}

func clearSubtree(ctx context.Context, cache pb.EntryCacheClient, baseDN string) error {
	cleared, err := cache.ClearSubtree(ctx, &pb.ClearSubtreeRequest{BaseDn: &baseDN})
	if err != nil {
		return err
	}
	fmt.Println("cleared:", cleared.RemovedCount)
	return nil
}

// readDirectory stands for your LDAP or database query.
func readDirectory(_ context.Context, dn string) (*pb.Entry, error) {
	mail := &pb.EntryAttribute{Name: "mail", Values: []string{"grace@example.com"}}
	return &pb.Entry{Dn: dn, Attributes: []*pb.EntryAttribute{mail}}, nil
}

func main() {
	address := cmp.Or(os.Getenv("DITCACHE_ADDRESS"), "localhost:50051")
	connection, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(err)
	defer connection.Close()
	cache := pb.NewEntryCacheClient(connection)

	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if tokenFile := os.Getenv("DITCACHE_TOKEN_FILE"); tokenFile != "" {
		token, err := os.ReadFile(tokenFile)
		check(err)
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+strings.TrimSpace(string(token)))
	}

	_, err = getOrLoad(ctx, cache, "uid=grace,"+staff, readDirectory)
	check(err)
	grace, err := getOrLoad(ctx, cache, "UID=Grace, OU=Staff, DC=Example, DC=com", readDirectory)
	check(err)
	fmt.Println("mail:", grace.Attributes[0].Values[0])
	check(clearSubtree(ctx, cache, staff))

	readDuringAChange := func(ctx context.Context, dn string) (*pb.Entry, error) {
		entry, err := readDirectory(ctx, dn)
		check(clearSubtree(ctx, cache, staff))
		return entry, err
	}
	_, err = getOrLoad(ctx, cache, "uid=grace,"+staff, readDuringAChange)
	check(err)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
