<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Accept a report, and log its usage body (TS 24.379 14.2.3)">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="msg" regexp="^MESSAGE sip:pf@mcptt.example.org SIP/2.0" check_it="true" assign_to="addressed"/>
      <ereg search_in="body" regexp=".mcptt-mbms-usage-info.*/mcptt-mbms-usage-info." check_it="true" assign_to="report"/>
      <log message="[$report]"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <Reference variables="addressed,report"/>
</scenario>
