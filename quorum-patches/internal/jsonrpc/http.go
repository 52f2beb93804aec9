package jsonrpc

import (
	"errors"
	"io"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"
)

// A web page can post any other type without the node's leave.
var contentTypes = []string{"application/json", "application/json-rpc", "application/jsonrequest"}

// ServeHTTP answers a posted call or batch. An empty GET serves as a health check.
func (s *Server) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	kind, _, _ := mime.ParseMediaType(request.Header.Get("Content-Type"))
	switch method := request.Method; {
	case method == http.MethodGet && request.ContentLength == 0 && request.URL.RawQuery == "", method == http.MethodOptions:
		return
	case method == http.MethodPut || method == http.MethodDelete:
		http.Error(w, "method not allowed", http.StatusMethodNotAllowed)
		return
	case !slices.Contains(contentTypes, kind):
		http.Error(w, "invalid content type, only application/json is supported", http.StatusUnsupportedMediaType)
		return
	}
	out := &httpOutlet{ResponseController: http.NewResponseController(w), writer: w}
	out.SetWriteDeadline(time.Time{}) // that of the connection's previous request
	message, room, err := s.limits.read(request.Context(), request.Body, request.ContentLength)
	if err != nil {
		status := http.StatusBadRequest
		if errors.Is(err, errTooLarge) {
			status = http.StatusRequestEntityTooLarge
		} else if errors.Is(err, ErrBusy) {
			status = http.StatusServiceUnavailable
		}
		http.Error(w, err.Error(), status)
		return
	}
	defer room.release()
	w.Header().Set("Content-Type", contentTypes[0])
	s.answer(newReply(request.Context(), s.limits, clientOf(request), out), message)
	if out.aborted {
		panic(http.ErrAbortHandler)
	}
}

func clientOf(request *http.Request) Client {
	return Client{request.RemoteAddr, request.Header.Get("Origin")}
}

type httpOutlet struct {
	sync.Mutex
	*http.ResponseController
	writer  http.ResponseWriter
	aborted bool
}

func (o *httpOutlet) begin(whole bool, size int) (io.WriteCloser, error) {
	if whole {
		o.writer.Header().Set("Content-Length", strconv.Itoa(size))
	}
	return o, nil
}

func (o *httpOutlet) Write(text []byte) (int, error) { return o.writer.Write(text) }
func (o *httpOutlet) Close() error                   { return nil }
func (o *httpOutlet) abort()                         { o.aborted = true }
