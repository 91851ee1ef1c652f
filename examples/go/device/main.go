// A lamp on nothing but the generated stubs: go run ./device ID BATTERY
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"time"

	"example.com/fleetcall/connection"
	pb "example.com/fleetcall/gen/fleetcall/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

type frame = pb.AttachRequest

var declaration = &pb.Declaration{
	Labels:    []*pb.Label{{Key: "category", Value: proto.String("lamp")}, {Key: "language", Value: proto.String("go")}},
	Functions: []*pb.Capability{{Name: "flash", Description: "Flash once, in a colour."}},
	Events:    []*pb.Capability{{Name: "flashed"}},
}

func answer(call *pb.Call, send func(*frame)) *pb.Answer {
	lamp := struct {
		Colour string `json:"colour"`
	}{"white"}
	if call.Function != "flash" || json.Unmarshal([]byte(call.ParamsJson), &lamp) != nil {
		return &pb.Answer{CallId: call.CallId, Outcome: pb.Outcome_OUTCOME_REJECTED, Error: &pb.Error{Message: "It takes flash(colour)."}}
	}
	result, _ := json.Marshal(lamp)
	send(&frame{Frame: &pb.AttachRequest_Emission{Emission: &pb.Emission{Name: "flashed", PayloadJson: string(result)}}})
	return &pb.Answer{CallId: call.CallId, Outcome: pb.Outcome_OUTCOME_SUCCEEDED, ResultJson: string(result)}
}

// attach serves one stream, and says whether to dial again.
func attach(hello *pb.Hello) (bool, error) {
	conn, err := connection.Open()
	if err != nil {
		return false, err
	}
	defer conn.Close()
	ctx, cancel := context.WithCancelCause(connection.WithToken(context.Background()))
	defer cancel(nil)
	stream, err := pb.NewDeviceServiceClient(conn).Attach(ctx)
	if err != nil {
		return true, err
	}
	incoming := make(chan *pb.AttachResponse)
	go func() {
		for ctx.Err() == nil {
			if heard, err := stream.Recv(); err != nil {
				cancel(err)
			} else {
				select {
				case incoming <- heard:
				case <-ctx.Done():
				}
			}
		}
	}()
	leaving := false
	// A send that fails shows up as the end of the stream.
	send := func(out *frame) {
		if !leaving {
			_ = stream.Send(out)
		}
	}
	send(&frame{Frame: &pb.AttachRequest_Hello{Hello: hello}})
	beat, silence, heardAt := time.NewTicker(time.Second), 10*time.Second, time.Now()
	defer beat.Stop()
	for time.Since(heardAt) < silence {
		select {
		case <-ctx.Done():
			code := status.Code(context.Cause(ctx))
			return code != codes.Unauthenticated && code != codes.PermissionDenied, context.Cause(ctx)
		case <-beat.C:
			send(&frame{Frame: &pb.AttachRequest_Heartbeat{Heartbeat: &pb.Heartbeat{}}})
		case heard := <-incoming:
			heardAt = time.Now()
			switch in := heard.Frame.(type) {
			case *pb.AttachResponse_Welcome:
				beat.Reset(time.Duration(in.Welcome.HeartbeatIntervalMs) * time.Millisecond)
				silence = time.Duration(in.Welcome.SilenceLimitMs) * time.Millisecond
				fmt.Println("attached")
			case *pb.AttachResponse_Call:
				send(&frame{Frame: &pb.AttachRequest_Answer{Answer: answer(in.Call, send)}})
			case *pb.AttachResponse_Move:
				leaving = stream.CloseSend() == nil
			case *pb.AttachResponse_Goodbye:
				return in.Goodbye.Reconnect, fmt.Errorf("%s", in.Goodbye.Error.GetMessage())
			}
		}
	}
	return true, fmt.Errorf("the dispatcher is silent")
}

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: device ID BATTERY")
	}
	hello := &pb.Hello{DeviceId: os.Args[1], Declaration: declaration, StatusJson: `{"battery": ` + os.Args[2] + `}`}
	for pause := 100 * time.Millisecond; ; pause = min(2*pause, 5*time.Second) {
		dialledAt := time.Now()
		again, err := attach(hello)
		if log.Print(err); !again {
			os.Exit(1)
		}
		if time.Since(dialledAt) > 5*time.Second {
			pause = 100 * time.Millisecond
		}
		time.Sleep(pause/2 + rand.N(pause/2))
	}
}
